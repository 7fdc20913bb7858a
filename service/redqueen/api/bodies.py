"""Reading request bodies: bounded, and JSON whatever their label says."""

import asyncio
import codecs
import contextlib
from typing import Annotated, Any, TypeVar

import msgspec
from pydantic import (
    BaseModel,
    GetPydanticSchema,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import core_schema, from_json
from starlette.exceptions import HTTPException
from starlette.requests import Request

from redqueen.api.counting import holds_more_than, refuse_long_strings
from redqueen.core.settings import describe_error
from redqueen.core.times import parse_micros
from redqueen.live.errors import Invalid, Overloaded

MIB = 1 << 20
LARGE_BODY = 32 * MIB  # events and followers
SMALL_BODY = MIB
MOST_VALUES = 50_000  # in any body but those two; the largest settings have 13,000
_MOST_BUFFERED = 256 * MIB
_BODY_SECONDS = 60
_buffered = 0

Model = TypeVar("Model", bound=BaseModel)


def _id_schema(*_: object) -> core_schema.CoreSchema:
    text = core_schema.str_schema(min_length=1, max_length=256, strict=True)
    number = core_schema.no_info_after_validator_function(str, core_schema.int_schema(strict=True))
    return core_schema.union_schema(
        [text, core_schema.chain_schema([number, text])],
        mode="left_to_right",
        custom_error_type="id",
        custom_error_message="an id is text of 1 to 256 characters, or an integer",
    )


def seconds(value: object) -> float:
    return parse_micros(value) / 1e6


Id = Annotated[str, GetPydanticSchema(_id_schema)]
Time = Annotated[
    float,
    PlainValidator(seconds),
    WithJsonSchema(
        {
            "anyOf": [{"type": "string", "format": "date-time"}, {"type": "number", "minimum": 0}],
            "description": "RFC 3339, or Unix seconds, milliseconds or microseconds",
        }
    ),
]


def too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"body: larger than the limit of {limit // MIB} MiB")


async def read_body(request: Request, limit: int = SMALL_BODY) -> bytes:
    global _buffered
    headers = request.headers
    if int(headers.get("content-length", 0)) > limit:
        raise too_large(limit)
    if headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "Content-Encoding: send the body uncompressed")
    chunks, size = [], 0
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                chunks.append(chunk)
                size += len(chunk)
                _buffered += len(chunk)
                if size > limit:
                    raise too_large(limit)
                if _buffered > _MOST_BUFFERED and size > SMALL_BODY:
                    raise Overloaded("too many large bodies at once; try again")
    except TimeoutError:
        raise HTTPException(408, f"body: not complete after {_BODY_SECONDS} seconds") from None
    finally:
        _buffered -= size
    return as_utf8(b"".join(chunks))


def as_utf8(body: bytes) -> bytes:
    """Drop a byte-order mark and outer white space."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            body = body.decode("utf-16").encode()
        except UnicodeError:
            raise Invalid("body: marked as UTF-16, but it is not") from None
    return body.removeprefix(codecs.BOM_UTF8).strip()


def _swollen_field(body: bytes) -> str:
    with contextlib.suppress(ValueError, RecursionError, msgspec.MsgspecError):
        if body.count(b":") < 10 * MOST_VALUES:
            fields = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
            return next((k[:80] for k, v in fields.items() if len(v) > len(body) / 2), "body")
    return "body"


def parse_object(body: bytes) -> dict[str, Any]:
    if holds_more_than(MOST_VALUES, body):
        raise Invalid(
            f"{_swollen_field(body)}: too long; a body holds at most {MOST_VALUES:,} values"
        )
    refuse_long_strings(body, but="data")  # a draft's image
    try:
        document = from_json(body or b"{}")
    except ValueError as error:
        raise Invalid(f"body: invalid JSON: {error}") from None
    if not isinstance(document, dict):
        raise Invalid("body: must be a JSON object")
    return document


def parse_model(body: bytes, model: type[Model]) -> Model:
    try:
        return model.model_validate(parse_object(body))
    except ValidationError as error:
        raise Invalid(describe_error(error)) from None


async def read_model(request: Request, model: type[Model]) -> Model:
    return parse_model(await read_body(request), model)
