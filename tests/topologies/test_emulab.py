"""Reading and writing Emulab's NS files and GENI's RSpecs."""

import itertools
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.textfile import normalize_unicode
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import build_request
from sofbed.topologies.network import Link, Network
from tests.support import command
from tests.topologies.samples import examples_in_notes, network_from_text

# Four lines that make the nodes a and b. So whatever a test appends is on line 5.
NS_START = "source tb_compat.tcl\nset ns [new Simulator]\nset a [$ns node]\nset b [$ns node]\n"
# Names that are special in Tcl, in XML or in our exports.
SPECIAL_NAMES = st.sampled_from(
    ["set", "ns", "link0", "node1", "a", "A", "a-b", "[exec x]", "$a {", "<&\"'", "é\n\\", " 1"]
)
PRINTABLE_TEXT = st.text(
    st.characters(exclude_categories=["Cs", "Cc", "Z"]), min_size=1, max_size=40
)
NAMES = SPECIAL_NAMES | PRINTABLE_TEXT.map(normalize_unicode)  # sofbed normalises every name
RATES = st.none() | st.sampled_from([1e3, 9e3, 1e4, 4.35e6, 1e9]) | st.floats(1e3, 1e13)


def network_from_ns(text):
    return network_from_text("net.ns", text)


def shaping_by_link(network):
    """Return each link's bandwidth, delay and loss, by a key such as "a b"."""
    return {f"{link.a} {link.b}": (link.bandwidth, link.delay, link.loss) for link in network.links}


@st.composite
def networks(draw):
    nodes = draw(st.lists(NAMES, min_size=2, max_size=6, unique=True))
    node_pairs = st.sampled_from(list(itertools.permutations(nodes, 2)))
    pairs = draw(st.lists(node_pairs, unique_by=frozenset, max_size=6))
    links = [
        Link(
            *pair,
            cost=draw(st.none() | st.floats(0, 1e9)),
            capacity=draw(RATES),
            bandwidth=draw(RATES | st.just(0.0)),
            delay=draw(st.sampled_from([0, 0.001, 0.002, 0.029, 5]) | st.floats(0, 5)),
            loss=draw(st.sampled_from([0, 1e-6, 5e-6, 0.01, 0.5]) | st.floats(0, 0.5)),
            queue=draw(st.sampled_from([0.25, 2])),
        )
        for pair in pairs
    ]
    return Network(
        links=tuple(links),
        nodes=tuple(nodes),
        data_centres=tuple(nodes[::2]),
        positions={nodes[0]: (1.5, -2.0)},
    )


@pytest.mark.parametrize(
    ("write", "file_name"), [(ns.write, "net.ns"), (rspec.write, "net.xml")], ids=["ns", "rspec"]
)
@settings(max_examples=40)
@given(network=networks())
def test_export_then_import_gives_the_same_network(write, file_name, network):
    imported = network_from_text(file_name, write(build_request(network)))
    assert imported == network
    assert imported.data_centres == network.data_centres
    assert imported.positions == network.positions
    assert all("tb-set-node-os" in note or "look alike" in note for note in imported.notes)


SHAPED_LINK = Link("a", "b", cost=7, bandwidth=4.35e6, delay=0.02, loss=0.01)


def test_an_export_is_in_emulabs_units():
    request = build_request(Network((SHAPED_LINK,)))
    assert "$a $b 4350kb 20ms DropTail]\ntb-set-link-loss $link0 0.01\n" in ns.write(request)
    assert 'capacity="4350" latency="20" packet_loss="0.01"' in rspec.write(request)


def test_a_value_that_is_edited_after_export_is_read_as_edited():
    exported_text = ns.write(build_request(Network((SHAPED_LINK,))))
    edited = network_from_ns(exported_text.replace("4350kb", "1Gb"))
    assert edited.links == (Link("a", "b", cost=7, bandwidth=1e9, delay=0.02, loss=0.01),)


def test_an_ns_file_is_run_as_a_tcl_program():
    program = """
        proc ms {n} { return [expr {2 * $n}]ms }
        for {set i 1} {$i <= 3} {incr i} {
            set n($i) [$ns node]
            append members "$n($i) "
        }
        set big-lan [$ns make-lan $members 25.0Mb [ms 5]]
        tb-set-node-lan-params $n(3) ${big-lan} 7ms 1Mb 0.1
        $ns duplex-link a $b 64000 0.05 RED
        tb-set-link-loss $b $a 0.02
        set uneven [$ns duplex-link $b $n(1) * 3000ns DropTail]
        tb-set-link-simplex-params $uneven $b 2ms 9Kb 0
        $ns at 1 "[new Agent/UDP] start"
    """
    network = network_from_ns(NS_START + program)
    assert shaping_by_link(network) == {
        "n-1 big-lan": (25e6, 0.005, 0),
        "n-2 big-lan": (25e6, 0.005, 0),
        "n-3 big-lan": (1e6, 0.007, 0.1),
        "a b": (64e3, 0.05, 0.02),
        "b n-1": (9e3, 0.003, 0),
    }
    assert examples_in_notes(network) == ["big-lan", "uneven", "at"]


@pytest.mark.parametrize(
    "line",
    [
        "exec touch made",
        "catch {open made w}",
        "[join {ex ec} {}] touch made",
        "source made",
        "file mkdir made",
        "interp create",
    ],
)
def test_a_command_that_leaves_the_safe_interpreter_is_refused_and_not_run(line):
    with pytest.raises(InputError, match=r"net.ns:5: the file calls `\w+"):
        network_from_ns(f"{NS_START}{line}\n$ns run")
    assert not Path("made").exists()


def test_a_refused_ns_file_gives_exit_status_2():
    Path("net.ns").write_text(f"{NS_START}exec touch made")
    assert command("topology", "net.ns").returncode == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("while 1 {catch {while 1 {}}}", ":5: time limit exceeded"),
        ("set x 12345678; while 1 {append x $x}", "more than 1 GB"),
        ("$ns duplex-link $a $b 10mb 0ms DropTail", ':5: "10mb" is not a bandwidth'),
        ("$ns duplex-link $a $b 10Mb 5us DropTail", ':5: "5us" is not a delay'),
        ("$ns duplex-link $a $c 10Mb 0ms DropTail", ':5: can\'t read "c"'),
        ("$ns simplex-link $a $b 10Mb 0ms DropTail", ":5: `simplex-link` with 5 arguments"),
        ("tb-set-link-loss $a 0.1", ':5: "a" is not a link'),
        ("if 1 {", ":5: missing close-brace"),
    ],
)
def test_an_error_in_an_ns_file_is_reported_with_its_cause(line, message):
    with pytest.raises(InputError, match=message):
        network_from_ns(NS_START + line)


def test_an_rspec_is_read_by_namespace_and_by_direction():
    nodes = "".join(
        f'<g:node client_id="{name}"><g:interface client_id="{name}0"/>'
        f'<g:interface client_id="{name}1"/></g:node>'
        for name in "abc"
    )
    lan_members = "".join(f'<g:interface_ref client_id="{name}1"/>' for name in "abc")
    text = f"""<g:rspec xmlns:g="{rspec.GENI}" xmlns="urn:other">{nodes}<node client_id="no"/>
        <g:link client_id="pair"><g:interface_ref client_id="a0"/><g:interface_ref client_id="b0"/>
          <g:property source_id="a0" dest_id="b0" capacity="2000" latency="3"/>
          <g:property source_id="a0" dest_id="b0" packet_loss="0.25"/>
          <g:property source_id="b0" dest_id="a0" capacity="1500"/></g:link>
        <g:link client_id="lan">{lan_members}
          <g:property source_id="c1" dest_id="lan" capacity="100" latency="4"/>
        </g:link></g:rspec>"""
    unshaped = (None, 0, 0)
    assert shaping_by_link(network_from_text("net.xml", text)) == {
        "a b": (1.5e6, 0.003, 0.25),
        "a lan": unshaped,
        "b lan": unshaped,
        "c lan": (1e5, 0.004, 0),
    }
