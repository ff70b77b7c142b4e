"""Markdown tables, in which no number hides a run that failed."""

from collections import defaultdict

KCAL = 627.5095  # kcal/mol in one Eh
MARK = "†"


def cell(records, value, form=".1f"):
    """``value()`` as text, with a mark if a run is unconverged; or else why there is none."""
    statuses = {record["status"] for record in records}
    for status in ("error", "refused"):
        if status in statuses:
            return status
    text = format(value(), form)
    if float(text) == 0:
        text = format(0, form.lstrip("+"))
    return text.replace("-", "−") + MARK * ("unconverged" in statuses)


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join("| " + " | ".join(line) + " |\n" for line in lines)


def failures(cases, store):
    """Every run that is unconverged, refused or in error, by method and reason."""
    cases = dict.fromkeys(cases)
    systems = defaultdict(list)
    for system, method in cases:
        record = store.read(system, method)
        for part in (record, record.get("potential")):
            if part and part["status"] != "ok":
                reason = " ".join(part["reason"].split()).split(". ")[0]
                systems[method, part["status"], reason].append(system.name)
    rows = [[*key, str(len(names)), ", ".join(names)] for key, names in sorted(systems.items())]
    title = f"Failures among {len(cases)} runs ({MARK} marks a number from an unconverged one)"
    return table(title, ["method", "status", "reason", "runs", "systems"], rows)
