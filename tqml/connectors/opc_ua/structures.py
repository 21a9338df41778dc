"""Turns a server's structures into dicts, by the definitions that the server itself gives.

asyncua can make classes of those definitions. But it registers them for the whole process under
ids that differ between servers, and in 2.1.0 they cannot read a result's meta data.
"""

import dataclasses
import struct
from contextlib import suppress
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.common.utils import Buffer, NotEnoughData
from asyncua.ua import ua_binary

from tqml.connectors.opc_ua.model import STRUCTURES, Model
from tqml.errors import InputError

_Ids, _Kind = ua.ObjectIds, ua.StructureType
_LAST_BUILT_IN = 25  # ids up to here are also the numbers of their binary forms
_ABSTRACT = {
    _Ids.Enumeration: ua.VariantType.Int32,
    **dict.fromkeys((_Ids.Number, _Ids.Integer, _Ids.UInteger), ua.VariantType.Variant),
}
_UNIONS = (_Kind.Union, _Kind.UnionWithSubtypedValues)
_WITH_SUBTYPES = (_Kind.StructureWithSubtypedValues, _Kind.UnionWithSubtypedValues)
_MAX_DEPTH = 64  # a job of batches of results needs about 20


class _Field(NamedTuple):
    name: str
    type: Any  # a built-in type, a class of asyncua's, or the node id of a structure
    is_array: bool
    is_optional: bool = False


class _Structure(NamedTuple):
    kind: ua.StructureType
    fields: list[_Field]


class Structures:
    """Belongs to one connection. It asks for each definition when it first meets it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._types: dict[ua.NodeId, ua.NodeId | None] = {}  # by the ids of their encodings
        self._structures: dict[ua.NodeId, _Structure] = {}
        self._standard: dict[ua.NodeId, ua.StructureDefinition] = {}

    async def load(self, model: Model) -> None:
        """Learn the standard types at once, so that results can be read after a lost link too."""
        self._standard = {model.type_id(name): model.definition(name) for name in STRUCTURES}
        for type_id, definition in self._standard.items():
            self._types[definition.DefaultEncodingId] = type_id
        for type_id in self._standard:
            await self._learn(type_id)
        # Not every server's definition shows that the meta data may be of a subtype.
        self._structures[model.type_id("ResultDataType")] = _Structure(
            _Kind.Structure,
            [
                _Field("ResultMetaData", ua.VariantType.ExtensionObject, is_array=False),
                _Field("ResultContent", ua.VariantType.Variant, is_array=True),
            ],
        )

    async def plain(self, value: Any) -> Any:
        """Return a value as dicts, lists and scalars. Optional fields that are unset are absent."""
        try:
            return await self._plain(value, 0)
        except (NotEnoughData, struct.error, ValueError, TypeError, IndexError) as error:
            cause = f"a result does not match the server's definition of it ({error})"
            raise InputError(cause) from None

    async def _plain(self, value: Any, depth: int) -> Any:
        if isinstance(value, ua.Variant):
            return await self._plain(value.Value, depth)
        if isinstance(value, list):
            return [await self._plain(item, depth) for item in value]
        if isinstance(value, ua.ExtensionObject):
            type_id = await self._type_of(value.TypeId) if value.Body else None
            return type_id and await self._read(type_id, Buffer(value.Body), depth + 1)
        if isinstance(value, ua.LocalizedText):
            return value.Text
        if dataclasses.is_dataclass(value) and not isinstance(value, ua.NodeId):
            fields = ((f.name, getattr(value, f.name)) for f in dataclasses.fields(value))
            return {name: await self._plain(v, depth) for name, v in fields if v is not None}
        return value

    async def _read(self, type: Any, data: Buffer, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise ValueError("it is nested too deeply")
        if isinstance(type, ua.VariantType):
            return await self._plain(ua_binary.unpack_uatype(type, data), depth)
        if not isinstance(type, ua.NodeId):
            return await self._plain(ua_binary.from_binary(type, data), depth)
        kind, fields = self._structures[type]
        mask = 0
        if kind in _UNIONS:
            switch = ua_binary.Primitives.UInt32.unpack(data)
            fields = fields[switch - 1 : switch]
        elif kind == _Kind.StructureWithOptionalFields:
            mask = ua_binary.Primitives.UInt32.unpack(data)
        values = {}
        for field in fields:
            if field.is_optional:
                mask, is_set = divmod(mask, 2)
                if not is_set:
                    continue
            read = self._read_array if field.is_array else self._read
            if (value := await read(field.type, data, depth + 1)) is not None:
                values[field.name] = value
        return values

    async def _read_array(self, type: Any, data: Buffer, depth: int) -> list[Any]:
        count = ua_binary.Primitives.Int32.unpack(data)
        if count > len(data):
            raise ValueError(f"an array of {count:,} items has only {len(data):,} bytes")
        if type == ua.VariantType.Double and count > 0:
            return list(struct.unpack(f"<{count}d", data.read(8 * count)))
        return [await self._read(type, data, depth) for _ in range(count)]

    async def _type_of(self, encoding: ua.NodeId) -> ua.NodeId | None:
        """Return None for a vendor's structure that the server does not describe."""
        encoding = _local(encoding)
        if encoding not in self._types:
            found = None
            for type_id in await self._sources(encoding, _Ids.HasEncoding):
                with suppress(InputError):
                    await self._learn(type_id)
                    found = type_id
            self._types[encoding] = found
        return self._types[encoding]

    async def _learn(self, type_id: ua.NodeId) -> None:
        if type_id in self._structures:
            return
        own = await self._definition(type_id)  # servers before OPC UA 1.04 give none
        if (definition := own or self._standard.get(type_id)) is None:
            raise InputError(f"it does not describe its data type {type_id.to_string()}")
        listed = list(definition.Fields)
        parent = type_id
        # The specification wants inherited fields listed, but some servers leave them out.
        while own and (parent := await self._parent(parent)).NamespaceIndex:
            inherited = getattr(await self._definition(parent), "Fields", [])
            names = {field.Name for field in listed}
            listed = [field for field in inherited if field.Name not in names] + listed
        kind = definition.StructureType
        self._structures[type_id] = structure = _Structure(kind, [])  # first: it may hold itself
        try:
            for field in listed:
                type = await self._binary_form(_local(field.DataType))
                if field.IsOptional and kind in _WITH_SUBTYPES:  # there it means "or a subtype"
                    is_simple = isinstance(type, ua.VariantType) and type.name != "ExtensionObject"
                    type = ua.VariantType.Variant if is_simple else ua.VariantType.ExtensionObject
                is_optional = field.IsOptional and kind == _Kind.StructureWithOptionalFields
                structure.fields.append(_Field(field.Name, type, field.ValueRank > 0, is_optional))
        except BaseException:
            del self._structures[type_id]
            raise
        self._types[_local(definition.DefaultEncodingId)] = type_id

    async def _binary_form(self, type_id: ua.NodeId) -> Any:
        """Follow a type's supertypes, such as from Duration to Double."""
        base = type_id
        for _ in range(_MAX_DEPTH):
            if base.NamespaceIndex == 0 and base.Identifier in _ABSTRACT:
                return _ABSTRACT[base.Identifier]
            if base == ua.NodeId(_Ids.Structure) and base != type_id:
                if type_id.NamespaceIndex == 0:
                    return getattr(ua, ua.ObjectIdNames[type_id.Identifier])
                await self._learn(type_id)
                return type_id
            if base == ua.NodeId(_Ids.BaseDataType) and base != type_id:
                break
            if base.NamespaceIndex == 0 and base.Identifier <= _LAST_BUILT_IN:
                return ua.VariantType(base.Identifier or _Ids.BaseDataType)
            is_standard = base in self._standard
            known = ua.NodeId(_Ids.Structure) if is_standard else _STANDARD_BASES.get(base)
            base = known or await self._parent(base)
        raise InputError(f"its data type {type_id.to_string()} has no known base")

    async def _definition(self, type_id: ua.NodeId) -> ua.StructureDefinition | None:
        try:
            definition = await self._client.get_node(type_id).read_data_type_definition()
        except ua.UaStatusCodeError:
            return None
        return definition if isinstance(definition, ua.StructureDefinition) else None

    async def _parent(self, type_id: ua.NodeId) -> ua.NodeId:
        parents = await self._sources(type_id, _Ids.HasSubtype)
        return parents[0] if parents else ua.NodeId(_Ids.BaseDataType)

    async def _sources(self, node_id: ua.NodeId, reference: int) -> list[ua.NodeId]:
        node = self._client.get_node(node_id)
        try:
            found = await node.get_references(reference, ua.BrowseDirection.Inverse)
        except ua.UaStatusCodeError:
            return []
        return [_local(source.NodeId) for source in found]


# Small servers leave the nodes of standard types out.
_STANDARD_BASES = {
    ua.NodeId(getattr(_Ids, name)): ua.NodeId(getattr(_Ids, base))
    for name, base in {
        "Duration": "Double",
        "UtcTime": "DateTime",
        "TrimmedString": "String",
        "UriString": "String",
        "EUInformation": "Structure",
    }.items()
}


def _local(node_id: ua.NodeId) -> ua.NodeId:
    return ua.NodeId(node_id.Identifier, node_id.NamespaceIndex)
