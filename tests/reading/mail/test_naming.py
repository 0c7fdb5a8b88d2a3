import pytest

from stream_app.reading.mail.naming import (
    account_of,
    client_origin,
    origin_id,
    plain_address,
    uid_origin,
)


@pytest.mark.parametrize(
    "address",
    [
        "Pat@Far.Example",
        "pat@far.example.",
        '"pat"@far.example',
        "pat+news+daily@far.example",
        "SRS0=h004=AF=far.example=pat@example.org",
        "SRS0+h/04=AF=far.example=pat+news@example.org",
        "SRS1=k9=first.example==h004=AF=far.example=pat@second.example",
        "ana+SRS=44ldt=IX=far.example=pat@example.org",
        "prvs=1234abcdef=pat@far.example",
        "prvs=pat=1234abcdef@far.example",
        "msprvs1=19abcXYZ=pat@far.example",
        "btv1==123abc==pat@far.example",
        "SRS0=h004=AF=far.example=prvs=1234abcdef=pat@example.org",
        "pat+ana=example.org@far.example",
        "pat-4711-ana=example.org@far.example",
    ],
)
def test_each_spelling_of_a_mailbox_is_that_mailbox(address):
    assert plain_address(address) == "pat@far.example"


def test_a_list_keeps_its_name():
    assert plain_address("go-club-return-7-a-b=x.org@far.example") == "go-club-return@far.example"


@pytest.mark.parametrize("address", ["+4930123@fax.example", "mary-ann@x.org", "a=b@x.org", "root"])
def test_other_addresses_stay(address):
    assert plain_address(address) == address


def test_a_login_stands_for_an_address_of_the_first_domain():
    domains = ("example.org", "example.net")
    assert account_of("Carla", domains) == account_of("HQ\\carla", domains) == "carla@example.org"
    assert account_of("Carla@example.net", domains) == "carla@example.net"
    assert account_of("Carla", ()) == "carla"


def test_an_origin_has_one_id():
    assert origin_id(client_origin("IPv6:::ffff:192.0.2.25")) == "client:192.0.2.25"
    assert origin_id(client_origin("2001:DB8:0::1")) == "client:2001:db8::1"
    assert origin_id(uid_origin("33")) == "uid:33"
    assert client_origin("unknown") == ""
