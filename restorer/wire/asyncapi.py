"""The AsyncAPI description of the topics, made from the message models: `python -m restorer.wire.asyncapi`."""

import inspect
import json
from typing import Any

from pydantic.json_schema import models_json_schema

from restorer.wire import topics as t

_PARAMETERS = {
    "network": {"description": "The network's name, percent-encoded."},
    "id": {"description": "The id of the fault, switch, source, device or incident, percent-encoded."},
}


def document() -> dict[str, Any]:
    """Operations are the agent's: it receives what the field and operators send."""
    models = list(dict.fromkeys(topic.model for topic in t.ALL))
    template = "#/components/schemas/{model}"
    _, schemas = models_json_schema([(model, "validation") for model in models], ref_template=template)
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "restorer", "version": "1", "description": "The MQTT interface of the restoration agent."},
        "defaultContentType": "application/json",
        "channels": {_key(topic): _channel(topic) for topic in t.ALL},
        "operations": {_key(topic): _operation(topic) for topic in t.ALL if topic is not t.INJECT_FAULT},
        "components": {"schemas": _as_draft_7(schemas["$defs"])},
    }


def text() -> str:
    return json.dumps(document(), indent=1) + "\n"


def _key(topic: t.Topic[Any]) -> str:
    return topic.pattern.replace("/{id}", "").replace("/", ".")


def _channel(topic: t.Topic[Any]) -> dict[str, Any]:
    address, name = "restorer/v1/{network}/" + topic.pattern, topic.model.__name__
    return {
        "address": address,
        "description": f"From the {topic.sender}. {inspect.cleandoc(topic.model.__doc__ or '')}",
        "parameters": {key: value for key, value in _PARAMETERS.items() if f"{{{key}}}" in address},
        "messages": {name: {"payload": {"$ref": f"#/components/schemas/{name}"}}},
    }


def _operation(topic: t.Topic[Any]) -> dict[str, Any]:
    sends = topic.sender == "agent"
    return {
        "action": "send" if sends else "receive",
        "channel": {"$ref": f"#/channels/{_key(topic)}"},
        "bindings": {"mqtt": {"qos": 1, **({"retain": topic.retained} if sends else {})}},
    }


def _as_draft_7(schema: Any) -> Any:
    """AsyncAPI's schemas are JSON Schema draft 7, which writes a tuple's `prefixItems` as `items`."""
    if isinstance(schema, dict):
        return {"items" if key == "prefixItems" else key: _as_draft_7(value) for key, value in schema.items()}
    return [_as_draft_7(item) for item in schema] if isinstance(schema, list) else schema


if __name__ == "__main__":
    print(text(), end="")
