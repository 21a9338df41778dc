from tqml.store.tables import tokens


def test_a_token_is_shown_once_and_stored_hashed(store, run):
    secret = run("tokens", "create", "station 4", "--role", "line").stdout.strip()

    listed = run("tokens", "list").stdout
    with store.read() as connection:
        [row] = connection.execute(tokens.select())
    assert listed.split()[1:] == ["line", "station", "4"]
    assert len(secret) > 40 and secret[5:] not in listed + repr(row)


def test_a_name_has_one_token_until_it_is_revoked(store, run):
    create = ("tokens", "create", "quality", "--role", "engineer")
    first = run(*create)

    assert "exists" in run(*create).stderr
    assert run("tokens", "revoke", "quality").exit_code == 0
    assert run("tokens", "revoke", "quality").exit_code == 1
    assert run(*create).stdout not in ("", first.stdout)
