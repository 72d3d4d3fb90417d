"""Small files for the tests of the readers."""

import io

import openpyxl


def xlsx(**sheets):
    """A cell may be a pair of a value and its number format."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for line, row in enumerate(rows, 1):
            for place, cell in enumerate(row, 1):
                value, code = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(line, place, value)
                written.number_format = code or written.number_format
    book.save(content)
    return content.getvalue()


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def chemstation(sample, *signals):
    """Each signal is a detector's name and its peaks, each a name and an area."""
    text = (
        f"Data File C:\\CHEM32\\1\\DATA\\RIG\\001F0101.D\nSample Name: {sample}\n{'=' * 69}\n"
        "Acq. Operator   : Anna                           Seq. Line :   1\n"
        "Injection Date  : 3/2/2026 9:20:00 AM                  Inj :   1\n"
        f"{'=' * 69}\n                         Area Percent Report\n{'=' * 69}\n"
    )
    for number, (detector, peaks) in enumerate(signals, 1):
        text += (
            f"\nSignal {number}: {detector}, Front Signal\n\n"
            "Peak RetTime Type   Width     Area      Area     Name\n"
            "  #   [min]         [min]   [pA*s]        %\n"
            "----|-------|------|-------|----------|--------|---------------------\n"
        )
        total = sum(area for _, area in peaks)
        for n, (name, area) in enumerate(peaks, 1):
            kind, share = "BB S" if area else "", 100 * area / total
            text += f"{n:4}{1.5 * n:8.3f} {kind:6}{0.02:8.4f}{area:11.5f}{share:9.5f} {name}\n"
        text += f"\nTotals :                   {total:11.5f}\n"
    return (text + "\n*** End of Report ***\n").replace("\n", "\r\n").encode("utf-16")


def shimadzu(sample, peaks, separator="\t"):
    rows = [
        *(["[Header]"], ["Application Name", "LabSolutions"], ["Output Date", "3/3/2026"], []),
        *(["[Sample Information]"], ["Acquired", "3/2/2026 9:20:00 AM"], ["Sample Name", sample]),
        *([], ["[Peak Table(Ch1)]"], ["# of Peaks", len(peaks)]),
        ["Peak#", "R.Time", "I.Time", "F.Time", "Area", "Height", "Conc.", "Mark", "ID#", "Name"],
        *(
            [n, 1.5 * n, 1, 2, a, 9, "0.000", " V ", n, name]
            for n, (name, a) in enumerate(peaks, 1)
        ),
        *([], ["[Chromatogram (Ch1)]"], ["R.Time (min)", "Intensity"], ["0.00067", "12"], []),
    ]
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)
