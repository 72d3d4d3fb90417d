"""Prints the reference rig file, wired to a simulator on the host named as the argument."""

import sys

from kaibel.plant.rig import parse_rig, shipped_rig_text

process, table, io_map = shipped_rig_text().partition("[devices.plc]")
text = process + table + io_map.replace('host = "127.0.0.1"', f'host = "{sys.argv[1]}"', 1)
parse_rig(text)
sys.stdout.buffer.write(text.encode())
