site_name: kaibel
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - How-to guides:
      - how-to/operating.md
      - how-to/alarms.md
      - how-to/lab-samples.md
      - how-to/experiments.md
      - how-to/results.md
      - how-to/own-rig.md
      - how-to/commissioning-io.md
      - how-to/calibration.md
      - how-to/python.md
      - how-to/design.md
      - how-to/access.md
      - how-to/deployment.md
      - how-to/console-pages.md
  - Explanations:
      - explanation/model.md
      - explanation/simulator.md
      - explanation/estimator.md
      - explanation/control.md
      - explanation/purity-control.md
      - explanation/safety.md
      - explanation/failure-modes.md
      - architecture.md
  - Reference:
      - reference/figures.md
      - reference/published-figures.md
      - reference/rig-file.md
      - reference/units.md
      - reference/devices.md
      - reference/fieldbus.md
      - reference/device-behaviours.md
      - reference/plans.md
      - reference/run-files.md
      - reference/history.md
      - reference/api.md
      - reference/python-reference.md
      - reference/glossary.md
