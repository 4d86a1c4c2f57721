from sweep_engine.backends.lanes.cache import source_digest


def test_a_change_or_a_move_of_any_source_file_changes_the_key(tmp_path):
    file = tmp_path / "a_new_folder" / "rule.py"
    file.parent.mkdir()
    seen = [source_digest(tmp_path)]
    for text in ("order = 5\n", "order = 8\n"):
        file.write_text(text)
        seen.append(source_digest(tmp_path))
    file.rename(tmp_path / "rule.py")
    seen.append(source_digest(tmp_path))
    assert len(set(seen)) == 4
    assert source_digest(tmp_path) == seen[-1]
