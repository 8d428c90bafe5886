"""What the dashboards and alert rules are made from. `python -m deploy.grafana.source` writes them."""

import json
from pathlib import Path

import yaml

from deploy.grafana.source import costs, depot, fleet, health, rules

FOLDER = Path(__file__).parents[1]


def files() -> dict[Path, str]:
    boards = (each.DASHBOARD for each in (depot, fleet, costs, health))
    made = {FOLDER / "dashboards" / f"{each['uid']}.json": json.dumps(each, indent=2) + "\n" for each in boards}
    # Through JSON, so that a value which is used twice does not become an anchor.
    text = yaml.safe_dump(json.loads(json.dumps(rules.RULES)), sort_keys=False, width=120)
    return made | {FOLDER / "provisioning/alerting/voltyard.yaml": f"# Written from ../../source/rules.py.\n{text}"}
