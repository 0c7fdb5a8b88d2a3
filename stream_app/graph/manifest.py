"""The format version of stored state, and the settings that are built into it."""

import dataclasses
import json
from typing import TYPE_CHECKING

from sketches.balls.families.base import FINEST_ERROR
from sketches.balls.families.named import sketch_named
from stream_app.configuration import flag_of
from stream_app.errors import InputError
from stream_app.settings import Settings
from stream_app.stores.tables import Store

if TYPE_CHECKING:
    from stream_app.stores.redis import RedisStore

VERSION = 2

_BUILT_IN = ("sketch", "error", "directed", "seed", "partitions", "filter_error", "filter_bits")


def manifest_of(settings: Settings) -> bytes:
    built_in = {name: getattr(settings, name) for name in _BUILT_IN}
    # The size that an error of None stands for must outlive a change of default.
    built_in["error"] = sketch_named(settings.sketch, settings.error).error
    return json.dumps({"version": VERSION, "settings": built_in}).encode()


def stored_settings(store: Store, settings: Settings, insist: bool = False) -> Settings | None:
    """`settings` with what the state has built in, or None where there is no state.

    A difference is refused if the user chose that setting, or in any case with `insist`.
    """
    manifest = store.manifest()
    if manifest is None:
        return None
    try:
        content = json.loads(manifest)
        version, stored = int(content["version"]), content["settings"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"the state in {store.place} has a damaged manifest") from None
    if version > VERSION:
        raise InputError(
            f"the state in {store.place} has format {version}, and this hopwatch reads up to "
            f"{VERSION}: upgrade hopwatch"
        )
    ours = json.loads(manifest_of(settings))["settings"]
    if "sketch" not in settings.given and not insist:
        ours["error"] = sketch_named(stored["sketch"], settings.error).error
    differing = [
        name
        for name in _BUILT_IN
        if ours[name] != stored[name] and (insist or name in settings.given)
    ]
    if "sketch" in differing and "error" in differing:
        differing.remove("error")
    if differing:
        found = "; ".join(
            f"{flag_of(name)} is {_spell(stored[name])} there, not {_spell(ours[name])}"
            for name in differing
        )
        raise InputError(f"the state in {store.place} was built with other settings: {found}")
    # The largest sketches achieve a finer error than may be asked for.
    error = max(stored["error"], FINEST_ERROR) if stored["error"] else None
    return dataclasses.replace(settings, **stored | {"error": error})


def adopt_manifest(store: "RedisStore", settings: Settings) -> None:
    """Make the state in Redis one that is written with these settings, in this format."""
    store.offer_manifest(manifest_of(settings))
    stored_settings(store, settings, insist=True)  # another worker's offer may have won
    if store.manifest() != manifest_of(settings):
        with store.translated():
            store.client.set(store.key("manifest"), manifest_of(settings))


def _spell(value: object) -> str:
    return "unset" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
