"""Entries as os-ken's messages and back, in OpenFlow 1.0 and 1.3."""

from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import Any

from os_ken.ofproto import ofproto_v1_0 as old
from os_ken.ofproto import ofproto_v1_0_parser as old_parser
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from sofbed.testbed.flows import COOKIE, GROUP_NUMBERS, PRIORITY, Entry, Group, Rule

VERSIONS = {old.OFP_VERSION: "1.0", ofp.OFP_VERSION: "1.3"}
_EXACTLY = {"cookie": COOKIE, "cookie_mask": 2**64 - 1}


def _is_old(datapath: Any) -> bool:
    return datapath.ofproto is old


def modification(datapath: Any, entry: Entry, adding: bool) -> Any:
    if isinstance(entry, Group):
        buckets = [parser.OFPBucket(actions=[parser.OFPActionOutput(n)]) for n in entry.outputs]
        command = ofp.OFPGC_ADD if adding else ofp.OFPGC_DELETE
        return parser.OFPGroupMod(datapath, command, ofp.OFPGT_ALL, entry.number, buckets * adding)
    command = ofp.OFPFC_ADD if adding else ofp.OFPFC_DELETE_STRICT
    actions = [datapath.ofproto_parser.OFPActionOutput(port) for port in entry.outputs]
    if _is_old(datapath):
        match = old_parser.OFPMatch(**entry.match_of10)
        return old_parser.OFPFlowMod(
            datapath, match, COOKIE, command, priority=PRIORITY, actions=actions
        )
    actions += [parser.OFPActionGroup(entry.group)] if entry.group else []
    tagged = {"vlan_vid": entry.vlan_vid | ofp.OFPVID_PRESENT} if entry.vlan_vid else {}
    return parser.OFPFlowMod(
        datapath,
        **_EXACTLY,
        table_id=entry.table,
        command=command,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        priority=PRIORITY,
        match=parser.OFPMatch(**entry.match | tagged),
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
    )


def entry_requests(datapath: Any, with_groups: bool) -> list[Any]:
    if _is_old(datapath):
        everything = old_parser.OFPMatch()
        return [old_parser.OFPFlowStatsRequest(datapath, 0, everything, 0xFF, old.OFPP_NONE)]
    groups = [parser.OFPGroupDescStatsRequest(datapath)] * with_groups
    return [parser.OFPFlowStatsRequest(datapath, **_EXACTLY), *groups]


def port_request(datapath: Any) -> Any:
    every = old.OFPP_NONE if _is_old(datapath) else ofp.OFPP_ANY
    return datapath.ofproto_parser.OFPPortStatsRequest(datapath, 0, every)


def ours(node: str, found: Any) -> Iterator[Entry]:
    """From one item of a reply."""
    if isinstance(found, parser.OFPGroupDescStats):
        if found.group_id in GROUP_NUMBERS:
            actions = [action for bucket in found.buckets for action in bucket.actions]
            yield Group(node, found.group_id, _ports(actions))
    elif found.cookie == COOKIE and isinstance(found, old_parser.OFPFlowStats):
        yield Rule.read(node, dict(_old_fields(found.match)), _ports(found.actions))
    elif found.cookie == COOKIE:
        match = dict(found.match.items())
        match |= {"vlan_vid": match["vlan_vid"] & 0xFFF} if "vlan_vid" in match else {}
        actions = [own for step in found.instructions for own in getattr(step, "actions", ())]
        group = next((own.group_id for own in actions if hasattr(own, "group_id")), None)
        yield Rule.read(node, match, _ports(actions), table=found.table_id, group=group)


def _ports(actions: list[Any]) -> tuple[int, ...]:
    return tuple(action.port for action in actions if hasattr(action, "port"))


def _old_fields(match: Any) -> Iterator[tuple[str, int | str]]:
    for name in "in_port", "dl_vlan", "nw_proto", "tp_src", "tp_dst":
        if not match.wildcards & getattr(old, f"OFPFW_{name.upper()}"):
            yield name, getattr(match, name)
    for name in "nw_src", "nw_dst":
        if not match.wildcards & getattr(old, f"OFPFW_{name.upper()}_MASK"):
            yield name, str(IPv4Address(getattr(match, name)))


def reason(error: Any) -> str:
    names = error.datapath.ofproto
    try:
        kind = names.ofp_error_type_to_str(error.type)
        return f"{kind}, {names.ofp_error_code_to_str(error.type, error.code)}"
    except (AttributeError, KeyError):  # a vendor's own
        return f"error {error.type}"
