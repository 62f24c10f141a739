"""One run's evidence as text, for a person who looks for the cause of a wrong."""

from simulators.log import Change, Read


def timeline(evidence):
    """Each change, fault and claim in order. Of the reads between two of them, only the first and last."""
    rows = [(struck.from_s, f"FAULT {struck}") for struck in evidence.faults]
    reads = []
    for event in (*evidence.log, None):
        if isinstance(event, Read):
            reads.append(event)
        elif event is None or isinstance(event, Change) or event.written:
            rows += [(read.time_s, _shown(read)) for read in reads[:1] + reads[1:][-1:]]
            rows += [(event.time_s, _done(event))] if event else []
            reads = []
    rows += [(claim.time_s, f"CLAIM {claim}") for claim in evidence.claims]
    for time_s, text in sorted(rows, key=lambda row: row[0]):
        outputs = " ".join(f"{mv:6.2f}" for mv in evidence.history.mv[evidence.scan_at(time_s)])
        yield f"{time_s:9.4f} s  out {outputs}  {text}"
    yield f"end: {dict(evidence.end)}"


def _shown(read):
    return "    read " + " ".join(f"{name}={value:.5g}" for name, value in read.values.items())


def _done(event):
    if isinstance(event, Change):
        return f"{event.actor} {event.name}: {event.before:.6g} -> {event.value:.6g}"
    return f"host {event.area}: {event.words[:3]}"
