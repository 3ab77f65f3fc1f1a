//! Eight symmetric matrices, one in each lane of the vectors.

use super::padded::Padded;
use super::register::Register;
use super::simd::{LANES, Lanes, Simd, with_width};

/// The side of a square that is worked on in registers.
pub const TILE: usize = 4;

type Tile = [[Lanes; TILE]; TILE];

/// The tiles on and below the diagonal, row after row. Those on it use their lower halves.
#[derive(Clone, Debug)]
pub struct Symmetric {
    tiles: Vec<Tile>,
    size: usize,
}

impl Symmetric {
    /// The same matrix in every lane, padded with zeros to whole tiles.
    pub fn repeated(matrix: &Padded) -> Self {
        let size = matrix.shape().0;
        let lanes = |i, j| Lanes([if i < size && j < size { matrix[(i, j)] } else { 0.0 }; LANES]);
        let tile =
            |top, left| std::array::from_fn(|i| std::array::from_fn(|j| lanes(top + i, left + j)));
        let row = |top| (0..=top).step_by(TILE).map(move |left| tile(top, left));
        Self { tiles: (0..size).step_by(TILE).flat_map(row).collect(), size }
    }

    /// The number of rows.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size
    }

    /// Element `(i, i)`.
    #[inline(always)]
    pub fn diagonal(&self, i: usize) -> &Lanes {
        let row = i / TILE;
        &self.tiles[row * (row + 3) / 2][i % TILE][i % TILE]
    }

    /// Adds `scale` times a matrix in every lane.
    #[inline(always)]
    pub fn add_scaled<S: Simd>(&mut self, simd: S, scale: f64, other: &Sparse) {
        let sums = self.tiles.as_flattened_mut().as_flattened_mut();
        for &(at, term) in &other.elements {
            let sum = simd.mul_add(simd.splat(scale), simd.splat(term), simd.load(&sums[at]));
            sums[at] = simd.store(sum);
        }
    }

    /// Takes off `weight k k'`, then writes the product with `c`. All three are whole tiles long.
    #[inline(always)]
    pub fn downdate_and_multiply<R: Register>(
        &mut self,
        register: R,
        (k, weight): (&[Lanes], &Lanes),
        c: &[Lanes],
        product: &mut [Lanes],
    ) {
        let (k, c) = (k.as_chunks::<TILE>().0, c.as_chunks::<TILE>().0);
        let (product, mut tiles) = (product.as_chunks_mut::<TILE>().0, &mut self.tiles[..]);
        for row in 0..k.len() {
            let (band, below) = tiles.split_at_mut(row + 1);
            let (k, c, product) = (&k[..=row], &c[..=row], &mut product[..=row]);
            with_width!(TILE.min(self.size - row * TILE), |HEIGHT| {
                // The lanes do not mix, so each register of a vector has the registers in turn.
                // Written out, since a loop would work out every address afresh.
                Part(register, 0).sweep::<HEIGHT>(band, (k, weight), c, product);
                if const { R::PARTS == 2 } {
                    Part(register, 1).sweep::<HEIGHT>(band, (k, weight), c, product);
                }
            });
            tiles = below;
        }
    }
}

/// The elements of a symmetric matrix that are not zero, by their place in a [`Symmetric`].
#[derive(Clone, Debug)]
pub struct Sparse {
    elements: Vec<(usize, f64)>,
}

impl Sparse {
    pub fn new(matrix: &Padded) -> Self {
        let tiles = Symmetric::repeated(matrix).tiles;
        let all = tiles.as_flattened().as_flattened().iter().map(|lanes| lanes.0[0]);
        Self { elements: all.enumerate().filter(|&(_, value)| value != 0.0).collect() }
    }
}

/// The same register of every vector.
#[derive(Clone, Copy)]
struct Part<R>(R, usize);

impl<R: Register> Part<R> {
    /// One `band` of tiles up to the diagonal, of which `HEIGHT` rows are not padding.
    #[inline(always)]
    fn sweep<const HEIGHT: usize>(
        self,
        band: &mut [Tile],
        (k, weight): (&[[Lanes; TILE]], &Lanes),
        c: &[[Lanes; TILE]],
        product: &mut [[Lanes; TILE]],
    ) {
        let (register, row) = (self.0, band.len() - 1);
        let (k_row, c_row) = (&k[row], &c[row]);
        let (mut gains, mut sums) = ([self.of(weight); HEIGHT], [register.splat(0.0); HEIGHT]);
        for (gain, k) in gains.iter_mut().zip(k_row) {
            *gain = register.mul(*gain, self.of(k));
        }
        for column in 0..row {
            let (tile, product) = (&mut band[column], &mut product[column]);
            for j in 0..TILE {
                let (k, c) = (self.of(&k[column][j]), self.of(&c[column][j]));
                let mut sum = self.of(&product[j]);
                for i in 0..HEIGHT {
                    let p = register.mul_sub(gains[i], k, self.of(&tile[i][j]));
                    self.set(&mut tile[i][j], p);
                    sums[i] = register.mul_add(p, c, sums[i]);
                    sum = register.mul_add(p, self.of(&c_row[i]), sum);
                }
                self.set(&mut product[j], sum);
            }
        }
        for j in 0..HEIGHT {
            let (k, c) = (self.of(&k_row[j]), self.of(&c_row[j]));
            for i in 0..HEIGHT {
                if i >= j {
                    let p = register.mul_sub(gains[i], k, self.of(&band[row][i][j]));
                    self.set(&mut band[row][i][j], p);
                    sums[i] = register.mul_add(p, c, sums[i]);
                    if i > j {
                        sums[j] = register.mul_add(p, self.of(&c_row[i]), sums[j]);
                    }
                }
            }
            self.set(&mut product[row][j], sums[j]);
        }
    }

    #[inline(always)]
    fn of(self, vector: &Lanes) -> R::Value {
        self.0.split(std::slice::from_ref(vector))[self.1]
    }

    #[inline(always)]
    fn set(self, vector: &mut Lanes, value: R::Value) {
        self.0.split_mut(std::slice::from_mut(vector))[self.1] = value;
    }
}
