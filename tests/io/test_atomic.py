import pytest

from lqopt.io.atomic import Staging


def test_nothing_shows_before_publishing_and_nothing_else_after(tmp_path):
    with Staging(replace=False) as staging:
        staging.reserve(tmp_path / "a.txt").write_text("whole")
        assert not (tmp_path / "a.txt").exists()
        staging.publish()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with Staging(replace=False) as staging:
        staging.reserve(tmp_path / "a.txt").write_text("new")
        (tmp_path / "a.txt").write_text("old")
        with pytest.raises(FileExistsError):
            staging.publish()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with Staging(replace=True) as staging:
        staging.reserve(link).write_text("new")
        staging.publish()
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
