"""K7 connectivity traces: a line of JSON, then `datetime,src,dst,channel,mean_rssi,pdr,tx_count`.

A direction delivers with the mean `pdr` of its rows. Through time it has its latest measurement, on any channel.
"""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np

from polyconsensus.topology.formats.common.listing import Listing, arcs_of, build_network, read_probabilities
from polyconsensus.topology.formats.roles.declared import ENDS, columns_of, declared_roles
from polyconsensus.topology.formats.roles.named import named_pairs, with_named_roles
from polyconsensus.topology.formats.tabular.clock import read_seconds
from polyconsensus.topology.network import Floats, Indices, Network, Timeline
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_missing
from polyconsensus.topology.tables.rows import read_sheet
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import known_header, split_table


def read_k7(source: Source) -> Network:
    description, source = _split_description(source)
    sheet = read_sheet(source)
    header = known_header(sheet, lambda names: any(named_pairs(source, names)))
    if header is None:
        raise source.error(sheet.rows[0].line, "the K7 columns are not named. Add `datetime,src,dst,channel,...,pdr`.")
    table = split_table(sheet, header)
    declared = declared_roles(table)
    if not declared.keys() <= {*ENDS, "probability"}:
        raise source.file_error("in a K7 trace, --columns can give only the roles from, to and probability.")
    ends = columns_of(with_named_roles(table, "edges", declared), *ENDS)
    (column,) = declared.get("probability") or [table.column("pdr", "the probability")]
    source.understood.update(
        ends=f"the ends are {table.title(*ends)}", probabilities=f"the probabilities are {table.title(column)}"
    )

    rows = [row for row in table.rows if all(map(row.cell, ends)) and not is_missing(row.cell(column))]
    if len(rows) < len(table.rows):
        source.note(f"left out {counted(len(table.rows) - len(rows), 'row')} with no src, dst or pdr.")
    if not rows:
        raise table.error("no row has a src, a dst and a pdr. Use a trace that measures links.")
    measured = Listing(source)
    for row in rows:
        measured.link(table.id_in(row, ends[0]), table.id_in(row, ends[1]), row.line)
    cells = [(row.line, row.cell(column)) for row in rows]
    delivered = read_probabilities(source, cells, table.separator, table.label(column))
    clock = [table.column("datetime", "the time of each measurement")]
    times_s = np.array(read_seconds(replace(table, rows=rows), [clock])[0], np.float64)

    size = len(measured.sensors)
    directions, direction = np.unique(np.array(measured.senders) * size + measured.receivers, return_inverse=True)
    means = _means(direction, delivered)
    senders, receivers = np.divmod(directions, size)
    listing = replace(
        measured, senders=senders.tolist(), receivers=receivers.tolist(), probabilities=means, both_ways=True
    )
    played = "its latest measurement, or with the mean of its rows until it has one"
    source.note(
        f"each direction delivers with {played if source.round_s else 'the mean of its rows'}, and {listing.meaning}. "
        "A measurement that has no row is not counted as a loss."
    )
    if isinstance(stated := description.get("node_count"), int) and stated != size:
        source.note(f"its first line counts {stated:,} nodes, and its rows name {size:,}.")
    network = build_network(listing)

    place = np.array([network.index[name] for name in measured.sensors], np.intp)
    keys = place[senders] * size + place[receivers]
    timeline = _timeline_of_arcs if source.directed else _timeline_of_links
    return replace(network, timeline=timeline(network, keys[direction], times_s, delivered))


def _split_description(source: Source) -> tuple[dict[str, object], Source]:
    """The JSON line, and the source without it. Its lines keep their numbers."""
    start = len(source.text) - len(source.text.lstrip())
    first, _, rest = source.text[start:].partition("\n")
    if not first.lstrip('"').startswith("{"):
        return {}, source
    try:
        description = json.loads(first)
    except (ValueError, RecursionError):
        description = None  # no result depends on it, and a spreadsheet requotes it
    return description if isinstance(description, dict) else {}, replace(
        source, text="\n" * source.line_at(start) + rest
    )


def _means(group: Indices, values: Floats) -> Floats:
    """Summed in ascending order, so that the order of the rows does not change the last bit."""
    order = np.argsort(values)
    means: Floats = np.bincount(group[order], values[order]) / np.bincount(group)
    return means


def _measurements(keys: Indices, times_s: Floats, delivered: Floats) -> tuple[Floats, Indices, Floats]:
    """By time and direction. Rows of one direction and one moment, such as its channels, are one measurement."""
    directions, direction = np.unique(keys, return_inverse=True)
    moments, moment = np.unique(times_s, return_inverse=True)
    events, event = np.unique(moment * len(directions) + direction, return_inverse=True)
    when, which = np.divmod(events, len(directions))
    return moments[when], directions[which], _means(event, delivered)


def _timeline_of_arcs(network: Network, keys: Indices, times_s: Floats, delivered: Floats) -> Timeline:
    assert network.delivery is not None
    times_s, keys, delivered = _measurements(keys, times_s, delivered)
    kept = np.isin(keys, (network.arcs.sender * network.size + network.arcs.receiver)[network.delivery > 0])
    return Timeline(times_s[kept], arcs_of(network, keys[kept]), delivered[kept])


def _timeline_of_links(network: Network, keys: Indices, times_s: Floats, delivered: Floats) -> Timeline:
    """`keys` is sender × size + receiver for each row. A direction has its mean until it is first measured."""
    directions, direction = np.unique(keys, return_inverse=True)
    latest = dict(zip(directions.tolist(), _means(direction, delivered).tolist(), strict=True))
    link_of: dict[int, tuple[int, int]] = {}  # a direction's link, and its opposite
    for link, (first, second) in enumerate(network.links.tolist()):
        forth, back = first * network.size + second, second * network.size + first
        link_of[forth], link_of[back] = (link, back), (link, forth)

    changes: dict[tuple[float, int], float] = {}
    measurements = [part.tolist() for part in _measurements(keys, times_s, delivered)]
    for time_s, key, value in zip(*measurements, strict=True):
        if key in link_of:
            link, opposite = link_of[key]
            latest[key] = value
            changes[time_s, link] = min(value, latest[opposite])
    return Timeline(
        times_s=np.array([time_s for time_s, _ in changes], np.float64),
        link=np.array([link for _, link in changes], np.intp),
        up_probability=np.array(list(changes.values()), np.float64),
    )
