import pytest

from stream_app.configuration import environment_of, load_settings
from stream_app.errors import InputError


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "settings.toml").write_text(text)
        return tmp_path / "settings.toml"

    return write


def test_flags_come_before_variables_and_those_before_the_file(file):
    settings = load_settings(
        {"k": "1", "top": None},
        {"HOPWATCH_K": "5", "HOPWATCH_TOP": "6"},
        file('k = 7\ntop = 8\nwarm-up = "2h"\ndirected = true\nexempt = ["a", "@b"]'),
    )
    assert (settings.k, settings.top, settings.warm_up) == (1, 6, 7200)
    assert (settings.directed, settings.exempt, settings.threshold) == (True, ("a", "@b"), 10)


def test_settings_reach_another_process_unchanged():
    flags = {"epsilon": "0.2", "window": "90s", "exempt": ("a", "b*"), "directed": True}
    settings = load_settings(flags, {}, None)
    passed = load_settings({}, environment_of(settings), None)
    assert (passed.phi, passed.window, passed.exempt, passed.directed) == (
        0.25,
        90,
        ("a", "b*"),
        True,
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("treshold = 3", "unknown setting 'treshold'; did you mean 'threshold'"),
        ("threshold = 0", "threshold must be a whole number from 1 to"),
        ("phi = nan", "phi must be a number"),
        ('window = "soon"', "must be a duration such as .* not 'soon'"),
        ("phi = 0.1\nepsilon = 0.1", "both set phi"),
        ("[kafka]\nport = 1", "must be a value, not a table"),
        ("window = ", "is not TOML"),
    ],
)
def test_a_bad_setting_is_named(file, text, words):
    with pytest.raises(InputError, match=words):
        load_settings({}, {}, file(text))


def test_a_secret_is_never_quoted():
    with pytest.raises(InputError, match="HOPWATCH_REDIS must be") as refusal:
        load_settings({}, {"HOPWATCH_REDIS": "http://:hunter2@host"}, None)
    assert "hunter2" not in str(refusal.value)
    assert "hunter2" not in repr(load_settings({"kafka_password": "hunter2"}, {}, None))
