"""A server made of the published node sets, which encodes with asyncua's classes and not tqml's.

It runs as a program, because those classes are registered for a whole process. It prints its port,
and then for each line such as ``send 2`` or ``record 2`` takes that one of the sample results.
"""

import asyncio
import copy
import dataclasses
import json
import sys
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

from asyncua import Server, ua

NAMES = ("Di", "AMB", "Machinery", "Machinery.Result", "Ijt.Base", "Ijt.Tightening")
XML = "{http://opcfoundation.org/UA/2011/03/UANodeSet.xsd}"
RESULT, JOINING = (
    f"http://opcfoundation.org/UA/{end}/" for end in ("Machinery/Result", "IJT/Base")
)
TEXTS = ("ResultEvaluationDetails", "JoiningTechnology", "ErrorMessage")


def node_sets(folder):
    """Mend what asyncua's importer cannot take: results as default values, and inherited fields."""
    roots = {n: ElementTree.parse(folder / f"Opc.Ua.{n}.NodeSet2.xml").getroot() for n in NAMES}
    for root in roots.values():
        for node in root:
            for value in node.findall(f"{XML}Value"):
                if any(item.tag.endswith("}ResultDataType") for item in value.iter()):
                    node.remove(value)

    def definition(name, number):
        return roots[name].find(f"{XML}UADataType[@NodeId='ns=1;i={number}']/{XML}Definition")

    aliases = {alias.get("Alias"): alias.text for alias in roots[NAMES[3]].iter(f"{XML}Alias")}
    for source, parent, child in ((NAMES[3], 3007, 3020), (NAMES[4], 3011, 3012)):
        fields = copy.deepcopy(definition(source, parent).findall(f"{XML}Field"))
        for field in fields if source == NAMES[3] else []:
            kind = field.get("DataType")
            field.set("DataType", aliases.get(kind, kind).replace("ns=1;", "ns=2;"))
        definition(NAMES[4], child)[:0] = fields
    return [ElementTree.tostring(root, "unicode") for root in roots.values()]


@dataclasses.dataclass
class WrappedResult:
    ResultMetaData: ua.ExtensionObject = None
    ResultContent: list[ua.Variant] = None


def build(value, name="", owner=""):
    if isinstance(value, list):
        return [build(item, name, owner) for item in value]
    if isinstance(value, dict):
        kind = value["_type"]
        fields = {k: build(v, k, kind) for k, v in value.items() if k[0] != "_" and v is not None}
        made = (WrappedResult if kind == "ResultDataType" else getattr(ua, kind))(**fields)
        return ua.Variant(made) if name == "ResultContent" else made
    if name in TEXTS or (owner, name) in (
        ("JoiningResultMetaDataType", "Description"),
        ("EUInformation", "Description"),
        ("EUInformation", "DisplayName"),
    ):
        return ua.LocalizedText(value)
    if name == "ResultEvaluation":
        return ua.ResultEvaluationEnum[value]
    if name in ("CreationTime", "StartTime", "EndTime"):
        return datetime.fromisoformat(value)
    return ua.Variant(value) if (owner, name) == ("KeyValueDataType", "Value") else value


async def main(folder):
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    for text in node_sets(folder):
        await server.import_xml(xmlstring=text)
    result, joining = [await server.get_namespace_index(uri) for uri in (RESULT, JOINING)]
    node = server.get_node(ua.NodeId(3008, result))
    definition = await node.read_data_type_definition()
    definition.StructureType = ua.StructureType.StructureWithSubtypedValues
    definition.Fields[0].IsOptional = True
    await node.write_data_type_definition(definition)
    ua.register_extension_object("WrappedResult", definition.DefaultEncodingId, WrappedResult)
    samples = [build(each) for each in json.loads((folder / "results.json").read_text())]
    made = []

    async def latest(*_):
        found = ua.Variant(made[-1] if made else None)
        return [ua.Variant(0, ua.VariantType.UInt32), found, ua.Variant(0, ua.VariantType.Int32)]

    system = await server.nodes.objects.add_object(1, "System")
    management = await system.add_object(
        ua.NodeId("Results", 1),
        ua.QualifiedName("ResultManagement", result),
        ua.NodeId(1022, joining),
        False,
    )
    await management.add_method(
        ua.NodeId("Latest", 1), ua.QualifiedName("GetLatestResult", result), latest
    )
    events = await server.get_event_generator(ua.NodeId(1007, joining))
    async with server:
        print(server.bserver.port, flush=True)
        while words := (await asyncio.to_thread(sys.stdin.readline)).split():
            made.append(samples[int(words[1])])
            if words[0] == "send":
                events.event.add_property("Result", made[-1], ua.VariantType.ExtensionObject)
                await events.trigger()
            print("done", flush=True)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
