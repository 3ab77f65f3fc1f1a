import os


def test_output_in_a_code_page_that_lacks_a_character(cli, tmp_path):
    legacy = os.environ | {"PYTHONIOENCODING": "cp437"}
    done = cli("export-fmu", "--preset", "turbofan", "--out", "Ж.fmu", cwd=tmp_path, env=legacy)
    assert (tmp_path / "Ж.fmu").is_file()
    assert "\\u0416.fmu" in done.stdout + done.stderr
