"""A client's checkpoint: one line of JSON around the last sampler checkpoint that it received.

A reader mostly stands inside a block, where only a server could tell the sampler's state. So the
checkpoint keeps the state at the block's start, and is taken without a call.
"""

import base64
import dataclasses
import json
import zlib

from phasestream_client.cursor import (
    Key,
    Mark,
    Place,
    Scale,
    chosen_factors,
    count,
    factors,
    settings,
)
from phasestream_client.errors import ClientError
from phasestream_client.info import ModelInfo

_PLAIN, _WITH_SETTINGS = 1, 2  # formats; a release that knows no settings refuses the second
_SAMPLER_MAGIC = b"PHSC"


def _checksum(fields: object) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())


def encode(place: Place) -> bytes:
    key = place.key._asdict()
    if not place.key.has_settings:
        del key["load"], key["start"]
    fields = {
        "phasestream_checkpoint": _WITH_SETTINGS if place.key.has_settings else _PLAIN,
        **key,
        "position": place.position,
        "scale": place.scale,
        "state_position": place.mark.position,
        "state": base64.b64encode(place.mark.state).decode(),
    }
    return json.dumps({**fields, "checksum": _checksum(fields)}).encode() + b"\n"


def decode(checkpoint: bytes) -> Place | bytes:
    """The place in a client's checkpoint. One from a sampler or a batch is returned as it is."""
    if not isinstance(checkpoint, bytes | bytearray):
        raise ClientError("a checkpoint is bytes; to read one from a file, use Path.read_bytes()")
    if checkpoint.startswith(_SAMPLER_MAGIC):
        return bytes(checkpoint)
    try:
        fields = json.loads(checkpoint)
        if (version := fields["phasestream_checkpoint"]) not in (_PLAIN, _WITH_SETTINGS):
            raise ClientError("the checkpoint has a later format; upgrade phasestream")
        if fields.pop("checksum") != _checksum(fields):
            raise ClientError("the checkpoint is damaged: its checksum does not match")
        numbers = [count(fields[name], name) for name in ("seed", "stream", "generator")]
        seed, stream, generator = numbers
        load, start = (1.0, None) if version == _PLAIN else (fields["load"], fields["start"])
        name, digest = str(fields["model"]), str(fields["digest"])
        key = Key(name, digest, seed, stream, generator, *settings(load, start))
        state = base64.b64decode(fields["state"], validate=True)
        mark = Mark(count(fields["state_position"], "position"), state)
        scale = tuple(map(float, fields["scale"]))
        place = Place(key, mark, count(fields["position"], "position"), scale)
        if mark.position <= place.position and key.generator < 2**32 and key.digest:
            return place
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        pass
    raise ClientError("these bytes are not a phasestream checkpoint, or it is damaged")


def for_model(place: Place, model: ModelInfo, scale: Scale | None) -> Place:
    """`place` under the model's name, and with a new scale if one is given."""
    if place.key.digest != model.digest:
        raise ClientError(
            f"the checkpoint is for model content {place.key.digest[:12]}, not {model.digest[:12]}"
        )
    saved = {index: factor for index, factor in enumerate(place.scale) if factor != 1.0}
    return dataclasses.replace(
        place,
        key=place.key._replace(model=model.name or place.key.model),
        scale=factors(model, saved) if scale is None else chosen_factors(model, scale),
    )
