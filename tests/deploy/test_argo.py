"""The AnalysisTemplate against the validator that is generated from Argo Rollouts' own types."""

import json
import subprocess

import yaml

from tests.support.machine import ROOT
from tests.support.tools import passes, program

TEMPLATE = yaml.safe_load((ROOT / "deploy/argo/analysis-template.yaml").read_text())
MODELS = "@kubernetes-models/argo-rollouts"
SCHEMA = "ComGithubArgoprojArgoRolloutsPkgApisRolloutsV1alpha1AnalysisTemplate"

# The schema allows unknown fields, so a field that the validator never reads counts as one.
FAULTS = f"""
import {{ readFileSync }} from "node:fs";
import {{ validate }} from "./node_modules/{MODELS}/_schemas/{SCHEMA}.js";
const faults = JSON.parse(readFileSync(0)).map((template) => {{
  const unread = new Set();
  const watched = (value, path) => {{
    if (typeof value !== "object") return value;
    for (const name in value) {{
      value[name] = watched(value[name], `${{path}}/${{name}}`);
      unread.add(`${{path}}/${{name}}`);
    }}
    const get = (_, name) => (unread.delete(`${{path}}/${{name}}`), value[name]);
    return new Proxy(value, {{ get }});
  }};
  validate(watched(template, ""));
  return [...unread, ...(validate.errors ?? []).map((error) => error.instancePath)];
}});
console.log(JSON.stringify(faults));
"""


def test_the_template_fits_its_schema(tmp_path):
    options = "--ignore-scripts", "--no-audit", "--prefer-offline", "--prefix", tmp_path
    passes("npm", "install", *options, f"{MODELS}@2.0.0")
    text = json.dumps(TEMPLATE)
    broken = text.replace("failureLimit", "failLimit"), text.replace('"30s"', "30")
    found = subprocess.check_output(
        [program("node"), "--input-type=module", "--eval", FAULTS],
        input=f"[{text}, {', '.join(broken)}]".encode(),
        cwd=tmp_path,
    )
    sound, misspelt, mistyped = map(set, json.loads(found))
    assert sound == set()
    assert (misspelt, mistyped) == ({"/spec/metrics/0/failLimit"}, {"/spec/metrics/0/interval"})


def test_a_verdict_that_is_never_decided_does_not_promote():
    """Argo takes a metric that reaches its count within its limits for a success."""
    (metric,) = TEMPLATE["spec"]["metrics"]
    assert (metric["failureLimit"], metric["inconclusiveLimit"]) == (0, metric["count"] - 1)
