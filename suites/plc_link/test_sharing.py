"""What each station shows of the link, and the memory that it shares."""

from itertools import cycle, islice

from harness.catalog._plc_link import cycle_seconds, first_relay_spellings, update_seconds
from harness.catalog.kv_control import UNSET, Link
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, distinct, inverted, only, source
from harness.checks._link_sharing import expect_sharing
from harness.checks._timing import TRIES, expect_duration, margin
from harness.drivers._observer import Between
from harness.errors import CannotRun
from harness.protocols.modbus import Table

KINDS = {"relays": 0, "words": 1}
CONTROL_CODES = (0x1002, 0x1003, 0x7E7D, 0x0D0A, 0x8000, 0x1113)  # which a frame of the link may give a meaning
numbered = only(lambda port: port.station is not None)
master = only(lambda port: port.station == 0)


def area_and_table(link, kind):
    return link.endpoint.link_areas[kind], (Table.COILS, Table.HOLDING)[kind]


def listeners(link):
    if not (others := link.others):
        raise CannotRun(f"needs a host-link port on another station of bus {link.endpoint.port.bus}")
    for station in (link, *others):
        station.wait_until_linked()
    return others


@source(KV_NANO_SERIAL, "11-18")
def test_station_shows_the_links_settings(link):
    """It shows its number and the link's settings"""
    control_registers, declared, station = link.control_registers, link.endpoint.bus.link, link.endpoint.station
    link.wait_until_linked()
    control_registers.expect(Link.STATION.applied, UNSET if station is None else station, "on a sound link")
    control_registers.expect(Link.READY, int(station is not None), "on a sound link")
    shown = {Link.MOST_STATIONS: declared.stations, Link.CHANNELS: declared.channels, Link.WORDS: declared.words}
    for register, value in shown.items():
        control_registers.expect(register, value, "on the declared link")


@source(KV_NANO_SERIAL, "11-18")
def test_station_shows_where_the_shared_memory_begins(link):
    control_registers, (relays, words) = link.control_registers, (area.whole for area in link.endpoint.link_areas)
    link.wait_until_linked()
    control_registers.expect(
        Link.FIRST_WORD, words.indexes.start, f"on a link from {link.endpoint.bus.link.first_word}"
    )
    if (found := control_registers.get(Link.FIRST_RELAY)) not in (permitted := first_relay_spellings(relays)):
        raise control_registers.wrong(
            Link.FIRST_RELAY, found, permitted, f"on a link from {link.endpoint.bus.link.first_relay}"
        )
    link.observe("link-settings/first-relay", f"{found} for {link.endpoint.bus.link.first_relay}")


@source(KV_NANO_SERIAL, "11-18")
@only(lambda port: port.station != 0)
@cases(kind=lambda port: KINDS)
def test_station_shows_the_masters_kind_of_memory(link, kind):
    """It shows the same kind of shared memory as its master; the manual does not give the codes"""
    register, prefix = (Link.RELAY_KIND, Link.WORD_KIND)[kind], link.endpoint.link_areas[kind].whole.prefix
    link.wait_until_linked()
    code = link.master.control_registers.get(register)
    link.control_registers.expect(register, code, f"where its master shows {code} for {prefix}")
    link.observe(f"link-settings/code-of-{prefix}", code)


@source(KV_NANO_SERIAL, "11-18")
@master
def test_count_of_settings_updates_rests(link):
    """The count of settings updates rests while the master's project does not change"""
    declared = link.endpoint.bus.link
    link.wait_until_linked()
    count = link.control_registers.get(Link.UPDATES)
    link.wait(3 * cycle_seconds(declared.channels, declared.words, len(link.numbers)))
    link.control_registers.expect_steady(Link.UPDATES, count, "though the link's settings have not changed")


@source(KV_NANO_SERIAL, "11-16 and 11-17")
def test_only_the_links_stations_are_linked_and_none_has_an_error(link):
    """Only the link's stations are linked, and none has an error"""
    link.wait_until_linked()
    for number in range(16):
        link.wait_for(Link.ERROR, number, 0, "on a sound link")
        if number not in link.numbers:
            link.wait_for(Link.LINKED, number, 0, "though no such station is declared")
    link.control_registers.wait_for(Link.LINE_FAULT, 0, "on a sound link")


@source(KV_NANO_SERIAL, "11-19")
@master
def test_master_lists_its_slaves(link):
    table = sum(1 << number for number in link.numbers)
    if (found := link.control_registers.get(Link.REGISTERED)) | 1 != table:
        raise link.control_registers.wrong(Link.REGISTERED, found, [table & ~1], "on the declared link")


@source(KV_NANO_SERIAL, "11-3")
@numbered
@cases(kind=lambda port: KINDS)
def test_own_part_reaches_every_station_and_nothing_else_moves(link, kind):
    area, table = area_and_table(link, kind)
    others, station = listeners(link), link.endpoint.station
    shared, part = area.shared(station), area.part(station)
    sides = [range(area.whole.indexes.start, shared.start), range(shared.stop, area.whole.indexes.stop)]
    sides = [side for side in sides if side]
    before = [[other.read(area, side) for side in sides] for other in others]
    first = distinct(table, len(part), station)
    for values in (first, inverted(table, first)):
        link.write(area, part, values)
        for other in others:
            other.expect_shared(area, shared, values[: len(shared)], f"after station {station} wrote there")
    for other, old in zip(others, before, strict=True):
        for side, values in zip(sides, old, strict=True):
            other.expect_shared(area, side, values, f"after station {station} wrote its own part")


@source(KV_NANO_SERIAL, "11-3")
@only(lambda port: port.station != 0)
def test_write_into_the_masters_part_goes_nowhere(link):
    """A write into the master's part goes nowhere, and is overwritten"""
    area, table = area_and_table(link, KINDS["words"])
    link.wait_until_linked()
    cells = area.shared(0)
    held = link.master.read(area, cells)
    link.expect_shared(area, cells, held, "where the master shares its words")
    link.write(area, cells, inverted(table, held))
    link.expect_shared(area, cells, held, "after the link had time to overwrite it")
    link.master.expect_shared(area, cells, held, f"after {link.endpoint.device_name} wrote there")


@source(KV_NANO_SERIAL, "11-3")
@numbered
@cases(kind=lambda port: KINDS)
def test_zeros_control_codes_and_lone_changes_are_shared(link, kind):
    area, others = link.endpoint.link_areas[kind], listeners(link)
    cells, full = area.shared(link.endpoint.station), (1, 0xFFFF)[kind]
    rest = [0] * (len(cells) - 1)
    patterns = [[full] * len(cells), [0, *rest], [*rest, full], [full, *rest]]  # the last two have one sum
    if kind == KINDS["words"]:
        patterns.append(codes := list(islice(cycle(CONTROL_CODES), len(cells))))
        middle = len(cells) // 2  # one bit of its high byte alone, and then back to what was sent before
        patterns += [[*codes[:middle], codes[middle] ^ 0x8000, *codes[middle + 1 :]], codes]
    for values in patterns:
        link.write(area, cells, values)
        for other in others:
            other.expect_shared(area, cells, values, f"after station {link.endpoint.station} wrote there")


@source(KV_NANO_SERIAL, "11-3")
@cases(kind=lambda port: KINDS)
def test_write_into_any_other_stations_part_is_overwritten(link, kind):
    """A write into any other station's part is overwritten"""
    area, table = area_and_table(link, kind)
    for owner in (other for other in listeners(link) if other.endpoint.station is not None):
        cells = area.shared(owner.endpoint.station)
        held = owner.read(area, cells)
        link.write(area, cells, inverted(table, held))
        link.expect_shared(area, cells, held, "after the link had time to overwrite it")
        owner.expect_shared(area, cells, held, f"after {link.endpoint.device_name} wrote there")


@source(KV_NANO_SERIAL, "11-9")
@numbered
def test_station_in_prog_mode_goes_on_sharing(link):
    """A station in PROG mode goes on sharing"""
    others = listeners(link)
    senders = [each for each in others if each.endpoint.station is not None]
    link.control_registers.plc.set_running(False)
    for sender, receiver in [(link, others[0]), *((each, link) for each in senders)]:
        expect_sharing(sender, receiver, f"while {link.endpoint.device_name} is in PROG mode")


@source(KV_NANO_SERIAL, "11-7")
@master
def test_link_cycle_follows_the_formula(link):
    declared = link.endpoint.bus.link
    link.wait_until_linked()

    def attempt():
        seconds = link.control_registers.get(Link.CYCLE) / 1000
        return Between(seconds - link.uncertainty, seconds + link.uncertainty)

    nominal = cycle_seconds(declared.channels, declared.words, len(link.numbers))
    expect_duration(link, "link-cycle", nominal, attempt, least_margin=0.002)
    now, longest = link.control_registers.get_all([Link.CYCLE, Link.LONGEST_CYCLE])
    if longest < now:
        raise link.control_registers.wrong(Link.LONGEST_CYCLE, longest, [now], "below the present cycle")


def scan_seconds(station):
    if not (scan_ms := station.endpoint.device.program.scan_ms):
        raise CannotRun(f"needs program: {{scan_ms: ...}} on {station.endpoint.device_name}")
    return scan_ms / 1000


@source(KV_NANO_SERIAL, "11-8")
@numbered
def test_change_arrives_within_the_update_interval(link):
    """A change reaches another station within the update interval, which also covers the way back"""
    declared, area = link.endpoint.bus.link, link.endpoint.link_areas[KINDS["words"]]
    receiver = max(listeners(link), key=lambda other: other.endpoint.device.program.scan_ms is not None)
    scans = scan_seconds(link), scan_seconds(receiver)
    nominal = update_seconds(declared.channels, declared.words, len(link.numbers), scans)
    limit, cells = nominal + margin(nominal), area.shared(link.endpoint.station)[:1]
    # A line fault or a busy PLC may lengthen any one update.
    for _ in range(TRIES):
        values = [link.read(area, cells)[0] ^ 0x5A5A]
        written = link.write(area, cells, values)
        took = receiver.expect_shared(area, cells, values, f"after station {link.endpoint.station} wrote there", limit)
        took -= written
        if took.earliest <= limit:
            break
    link.measure("update-time", Between(max(took.earliest, 0), took.latest), high=limit)
    if took.earliest > limit:
        found = f"{took.earliest * 1000:.0f} to {took.latest * 1000:.0f} ms"
        headline = f"took {found} to reach {receiver.endpoint.device_name} with a change"
        raise link.fault(
            f"{headline}; the update interval is {nominal * 1000:.0f} ms", f"at most {limit * 1000:.0f} ms"
        )
