"""The OpenAPI document. Routes read their own bodies, so their schemas are added here."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

from redqueen.api.problems import MEDIA_TYPE, Problem

_REFERENCE = "#/components/schemas/{model}"
_definitions: dict[str, Any] = {}


def _schema(kind: Any) -> dict[str, Any]:
    schema = TypeAdapter(kind).json_schema(ref_template=_REFERENCE)
    _definitions.update(schema.pop("$defs", {}))
    return schema


def body(kind: Any, examples: dict[str, Any], *, required: bool = True) -> dict[str, Any]:
    """A route's `openapi_extra` for a JSON body."""
    named = {name: {"value": value} for name, value in examples.items()}
    content = {"application/json": {"schema": _schema(kind), "examples": named}}
    return {"requestBody": {"required": required, "content": content}}


def complete_document(app: FastAPI) -> None:
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        found = generate()
        components = found["components"]
        schemas = components["schemas"] = _definitions | components["schemas"]
        schemas["Problem"] = _schema(Problem)
        schemas.pop("HTTPValidationError", None)
        schemas.pop("ValidationError", None)
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        found["security"] = [{"token": []}, {}]
        content = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="Problem")}}}
        for operations in found["paths"].values():
            for operation in operations.values():
                responses = operation["responses"]
                responses.pop("422", None)
                responses["4XX"] = {"description": "Refused; nothing changed", "content": content}
                responses["503"] = {"description": "Redis is away; retry", "content": content}
        return found

    app.openapi = document  # type: ignore[method-assign]
