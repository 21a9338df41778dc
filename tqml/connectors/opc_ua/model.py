"""The structures of a result as IJT Base 1.00 and 1.01 define them.

The simulator sends them. A client falls back on them where a server does not describe its own.
"""

import struct
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua import ua_binary

from tqml.connectors.opc_ua import JOINING_NAMESPACE, RESULT_NAMESPACE


class Field(NamedTuple):
    name: str
    type: str
    is_array: bool
    is_optional: bool


class Structure(NamedTuple):
    namespace: str
    number: int
    encoding: int
    fields: list[Field]


def _structure(namespace: str, number: int, encoding: int, listing: str) -> Structure:
    """Read fields written as ``Name:Type``, with ``[]`` for an array and ``?`` if optional."""
    fields = []
    for word in listing.split():
        name, _, type = word.rstrip("[]?").partition(":")
        fields.append(Field(name, type or "String", "[]" in word, "?" in word))
    return Structure(namespace, number, encoding, fields)


_META_DATA = """ResultId HasTransferableDataOnFile:Boolean? IsPartial:Boolean? IsSimulated:Boolean?
    ResultState:Int32? StepId? PartId? ExternalRecipeId? InternalRecipeId? ProductId?
    ExternalConfigurationId? InternalConfigurationId? JobId? CreationTime:DateTime?
    ProcessingTimes:ProcessingTimesDataType? ResultUri[]? ResultEvaluation:Int32?
    ResultEvaluationCode:Int64? ResultEvaluationDetails:LocalizedText? FileFormat[]?"""
_OF_RESULTS = {
    "ProcessingTimesDataType": (3006, 5003, """StartTime:DateTime EndTime:DateTime
        AcquisitionDuration:Double? ProcessingDuration:Double?"""),
    "ResultMetaDataType": (3007, 5005, _META_DATA),
    "ResultDataType": (3008, 5008, "ResultMetaData:Structure ResultContent:BaseDataType[]"),
}  # fmt: skip
_OF_JOINING = {
    "EntityDataType": (3010, 5079, """Name? Description? EntityId EntityOriginId?
        IsExternal:Boolean? EntityType:Int16"""),
    "ResultCounterDataType": (3004, 5089, "Name? CounterValue:UInt32 CounterType:Int16"),
    "KeyValueDataType": (3008, 5148, "Key Value:BaseDataType"),
    "JoiningResultMetaDataType": (3020, 5046, f"""{_META_DATA} JoiningTechnology:LocalizedText?
        SequenceNumber:UInt64? Name? Description:LocalizedText? Classification:Byte?
        OperationMode:Byte? AssemblyType:Byte? AssociatedEntities:EntityDataType[]?
        ResultCounters:ResultCounterDataType[]? InterventionType:Byte? IsGeneratedOffline:Boolean?
        ExtendedMetaData:KeyValueDataType[]?"""),
    "ResultValueDataType": (3007, 5056, """MeasuredValue:Double Name? ResultEvaluation:Int32?
        ValueId? ValueTag:Int16? TracePointIndex:Int32? TracePointTimeOffset:Double?
        ParameterIdList[]? ViolationType:Byte? ViolationConsequence:Byte? SensorId? LowLimit:Double?
        HighLimit:Double? TargetValue:Double? ResultStep? PhysicalQuantity:Byte?
        EngineeringUnits:EUInformation?"""),
    "StepResultDataType": (3009, 5059, """StepResultId ProgramStepId? ProgramStep? Name?
        ResultEvaluation:Int32? StartTimeOffset:Double? StepTraceId?
        StepResultValues:ResultValueDataType[]?"""),
    "ErrorInformationDataType": (3006, 5053, """ErrorType:Byte ErrorId? LegacyError?
        ErrorMessage:LocalizedText?"""),
    "TraceContentDataType": (3014, 5071, """Values:Double[] SensorId? Name? Description?
        PhysicalQuantity:Byte? EngineeringUnits:EUInformation?"""),
    "StepTraceDataType": (3013, 5068, """StepTraceId StepResultId NumberOfTracePoints:UInt32
        SamplingInterval:Double? StartTimeOffset:Double?
        StepTraceContent:TraceContentDataType[]"""),
    "JoiningTraceDataType": (3012, 5065, "TraceId ResultId StepTraces:StepTraceDataType[]"),
    "JoiningResultDataType": (3005, 5049, """FailureReason:Byte?
        OverallResultValues:ResultValueDataType[] StepResults:StepResultDataType[]?
        Errors:ErrorInformationDataType[]? FailingStepResultId? Trace:JoiningTraceDataType?"""),
}  # fmt: skip
STRUCTURES = {
    name: _structure(namespace, *facts)
    for namespace, table in ((RESULT_NAMESPACE, _OF_RESULTS), (JOINING_NAMESPACE, _OF_JOINING))
    for name, facts in table.items()
}


class Model:
    """The structures under the indexes that one server has given to their namespaces."""

    def __init__(self, indexes: dict[str, int]) -> None:
        self._indexes = indexes

    def type_id(self, name: str) -> ua.NodeId:
        if structure := STRUCTURES.get(name):
            return ua.NodeId(structure.number, self._indexes[structure.namespace])
        return ua.NodeId(getattr(ua.ObjectIds, name))

    def definition(self, name: str) -> ua.StructureDefinition:
        structure, kinds = STRUCTURES[name], ua.StructureType
        has_options = any(field.is_optional for field in structure.fields)
        return ua.StructureDefinition(
            DefaultEncodingId=ua.NodeId(structure.encoding, self._indexes[structure.namespace]),
            BaseDataType=self.type_id("Structure"),
            StructureType=kinds.StructureWithOptionalFields if has_options else kinds.Structure,
            Fields=[
                ua.StructureField(
                    Name=field.name,
                    DataType=self.type_id(field.type),
                    ValueRank=1 if field.is_array else -1,
                    IsOptional=field.is_optional,
                )
                for field in structure.fields
            ],
        )

    def wrap(self, values: dict[str, Any]) -> ua.ExtensionObject:
        """Encode a dict, whose ``_type`` names its structure."""
        name = values["_type"]
        encoding = ua.NodeId(STRUCTURES[name].encoding, self._indexes[STRUCTURES[name].namespace])
        return ua.ExtensionObject(TypeId=encoding, Body=self._encode(name, values))

    def _encode(self, type: str, value: Any) -> bytes:
        if type not in STRUCTURES:
            return self._encode_built_in(type, value)
        fields = STRUCTURES[type].fields
        options = [value.get(field.name) is not None for field in fields if field.is_optional]
        mask = sum(is_set << place for place, is_set in enumerate(options))
        pieces = [struct.pack("<I", mask)] if options else []
        for field in fields:
            if (item := value.get(field.name)) is None and field.is_optional:
                continue
            if field.is_array:
                pieces.append(struct.pack("<i", len(item or [])))
            pieces += (
                self._encode(field.type, i) for i in ((item or []) if field.is_array else [item])
            )
        return b"".join(pieces)

    def _encode_built_in(self, type: str, value: Any) -> bytes:
        if type == "Structure":
            return ua_binary.extensionobject_to_binary(self.wrap(value))
        if type == "BaseDataType":
            wrapped = self.wrap(value) if isinstance(value, dict) else value
            return ua_binary.variant_to_binary(ua.Variant(wrapped))
        if type == "EUInformation":
            name = ua.LocalizedText(value.get("DisplayName"))
            return ua_binary.struct_to_binary(
                ua.EUInformation(UnitId=value["UnitId"], DisplayName=name)
            )
        value = ua.LocalizedText(value) if type == "LocalizedText" else value
        return ua_binary.pack_uatype(ua.VariantType[type], value)
