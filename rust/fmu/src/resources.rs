//! Finding and loading the description that an FMU carries.

use std::path::Path;

use gaspath_core::description::Description;
use gaspath_core::{Error, Result, ensure};
use percent_encoding::percent_decode_str;

use crate::{Blueprint, Slave};

/// The description's name in an FMU's `resources` folder.
pub const DESCRIPTION_FILE: &str = "description.json";
/// Where the fingerprint begins in a [`Slave::token`].
const FINGERPRINT_AT: usize = 29;

/// The slave that the folder describes, if it is the one that `token` stands for.
pub fn load(folder: &Path, token: &str) -> Result<Slave> {
    let path = folder.join(DESCRIPTION_FILE);
    let json = std::fs::read_to_string(&path)
        .map_err(|cause| Error::Invalid(format!("cannot read {}: {cause}", path.display())))?;
    let slave = Slave::new(Blueprint::of(Description::from_json(&json)?, None)?)?;
    let fingerprint = |token: &str| token.get(FINGERPRINT_AT..).map(str::to_ascii_lowercase);
    ensure!(
        fingerprint(token) == fingerprint(&slave.token()),
        "the model description has the GUID {token}, but these resources belong to {}",
        slave.token()
    );
    Ok(slave)
}

/// The path in a `file:` URI, in any of the forms that importers write.
///
/// `file:///C:/a`, `file:/C:/a` and `file://C:/a` name a drive; `file://host/share` and
/// `file:////host/share` name a network share; `localhost` is no host.
pub fn path_of_uri(uri: &str) -> Result<String> {
    let rest = (uri.split_at_checked(5))
        .and_then(|(scheme, rest)| scheme.eq_ignore_ascii_case("file:").then_some(rest))
        .ok_or_else(|| Error::Invalid(format!("the resource location {uri} is not a file: URI")))?;
    let decoded = percent_decode_str(rest)
        .decode_utf8()
        .map_err(|_| Error::Invalid(format!("the resource location {uri} is not UTF-8")))?;

    let mut path = &*decoded;
    if let Some((host, local)) = path.split_at_checked("//localhost".len())
        && host.eq_ignore_ascii_case("//localhost")
        && local.starts_with('/')
    {
        path = local;
    }
    let bare = path.trim_start_matches('/');
    let slashes = path.len() - bare.len();
    let has_drive =
        matches!(bare.as_bytes(), [drive, b':', b'/' | b'\\', ..] if drive.is_ascii_alphabetic());
    Ok(match slashes {
        _ if has_drive => bare.into(),
        0 | 1 => path.into(),
        3 => format!("/{bare}"),
        _ => format!("//{bare}"),
    })
}

#[cfg(test)]
mod tests {
    use super::path_of_uri;

    #[test]
    fn every_form_of_file_uri_gives_its_path() {
        for (uri, path) in [
            ("file:///tmp/a/resources", "/tmp/a/resources"),
            ("file:/tmp/a/resources/", "/tmp/a/resources/"),
            ("FILE://LocalHost/tmp/a", "/tmp/a"),
            ("file:///tmp/caf%C3%A9%20+%2525/é #?", "/tmp/café +%25/é #?"),
            ("file:///tmp/100%", "/tmp/100%"),
            ("file:///C:/a", "C:/a"),
            ("file:/C:/a", "C:/a"),
            ("file://C:/a", "C:/a"),
            ("file:///c%3A%5Ca", "c:\\a"),
            ("file://localhost/C:/a", "C:/a"),
            ("file://server/share/a", "//server/share/a"),
            ("file://localhost2/share", "//localhost2/share"),
            ("file:////server/share/a", "//server/share/a"),
        ] {
            assert_eq!(path_of_uri(uri).unwrap(), path, "{uri}");
        }
    }

    #[test]
    fn other_text_is_refused() {
        for uri in ["", "fil", "/tmp/a", "zip:/a", "fileé", "file:///%FF"] {
            assert!(path_of_uri(uri).is_err(), "{uri}");
        }
    }
}
