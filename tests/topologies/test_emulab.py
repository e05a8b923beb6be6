from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import request
from sofbed.topologies.network import Link, Network
from sofbed.topologies.sources import find
from tests.support import command

HEAD = "source tb_compat.tcl\nset ns [new Simulator]\nset a [$ns node]\nset b [$ns node]\n"
NAMES = st.sampled_from(
    ["set", "ns", "link0", "node1", "a", "A", "a-b", "[exec x]", "$a {", "<&\"'", "é\n\\", " 1"]
) | st.text(st.characters(exclude_categories=["Cs", "Cc", "Z"]), min_size=1, max_size=40)
RATES = st.none() | st.sampled_from([1e3, 9e3, 1e4, 4.35e6, 1e9]) | st.floats(1e3, 1e13)


def read(text, name="net.ns"):
    Path(name).write_text(text)
    return find(name, Path()).network


def figures(network):
    return {f"{k.a} {k.b}": (k.bandwidth, k.delay, k.loss) for k in network.links}


@st.composite
def networks(draw):
    nodes = draw(st.lists(NAMES, min_size=2, max_size=6, unique=True))
    pairs = draw(
        st.lists(st.permutations(nodes).map(lambda own: own[:2]), unique_by=frozenset, max_size=6)
    )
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
    return Network(tuple(links), tuple(nodes), tuple(nodes[::2]), {nodes[0]: (1.5, -2.0)})


@settings(max_examples=80)
@given(networks(), st.sampled_from([(ns, "net.ns"), (rspec, "net.xml")]))
def test_export_then_import_gives_the_same_network(network, kind):
    again = read(kind[0].write(request(network)), kind[1])
    assert again == network
    assert (again.data_centres, again.positions) == (network.data_centres, network.positions)
    assert all("tb-set-node-os" in note or "look alike" in note for note in again.notes)


def test_emulabs_own_units_are_written_and_an_edit_of_them_holds():
    asked = request(Network((Link("a", "b", 7, bandwidth=4.35e6, delay=0.02, loss=0.01),)))
    assert "$a $b 4350kb 20ms DropTail]\ntb-set-link-loss $link0 0.01\n" in ns.write(asked)
    assert 'capacity="4350" latency="20" packet_loss="0.01"' in rspec.write(asked)
    edited = read(ns.write(asked).replace("4350kb", "1Gb"))
    assert edited.links == (Link("a", "b", 7, bandwidth=1e9, delay=0.02, loss=0.01),)


def test_an_ns_file_is_a_program():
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
    network = read(HEAD + program)
    assert figures(network) == {
        "n-1 big-lan": (25e6, 0.005, 0),
        "n-2 big-lan": (25e6, 0.005, 0),
        "n-3 big-lan": (1e6, 0.007, 0.1),
        "a b": (64e3, 0.05, 0.02),
        "b n-1": (9e3, 0.003, 0),
    }
    assert [note.rpartition(": ")[2] for note in network.notes] == ["big-lan", "uneven", "at"]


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
def test_what_would_reach_outside_is_refused_and_not_run(line):
    with pytest.raises(InputError, match=r"net.ns:5: it calls `\w+"):
        read(f"{HEAD}{line}\n$ns run")
    assert not Path("made").exists()


def test_the_refusal_exits_with_2():
    Path("net.ns").write_text(f"{HEAD}exec touch made")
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
def test_a_fault_is_named(line, message):
    with pytest.raises(InputError, match=message):
        read(HEAD + line)


def test_an_rspec_is_read_by_namespace_and_by_direction():
    nodes = "".join(
        f'<g:node client_id="{n}"><g:interface client_id="{n}0"/>'
        f'<g:interface client_id="{n}1"/></g:node>'
        for n in "abc"
    )
    text = f"""<g:rspec xmlns:g="{rspec.GENI}" xmlns="urn:other">{nodes}<node client_id="no"/>
        <g:link client_id="pair"><g:interface_ref client_id="a0"/><g:interface_ref client_id="b0"/>
          <g:property source_id="a0" dest_id="b0" capacity="2000" latency="3"/>
          <g:property source_id="a0" dest_id="b0" packet_loss="0.25"/>
          <g:property source_id="b0" dest_id="a0" capacity="1500"/></g:link>
        <g:link client_id="lan">{"".join(f'<g:interface_ref client_id="{n}1"/>' for n in "abc")}
          <g:property source_id="c1" dest_id="lan" capacity="100" latency="4"/>
        </g:link></g:rspec>"""
    free = None, 0, 0
    expected = {"a b": (1.5e6, 0.003, 0.25), "a lan": free, "b lan": free, "c lan": (1e5, 0.004, 0)}
    assert figures(read(text, "net.xml")) == expected
