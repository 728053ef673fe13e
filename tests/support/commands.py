import json
import subprocess

from devtools.worker import STREAMBOOT


def streamboot(*arguments, **options):
    """Run the command as a user would."""
    command = [*STREAMBOOT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def _refuse(constant):
    raise ValueError(f"{constant} is not JSON")


def json_lines(text):
    return [json.loads(line, parse_constant=_refuse) for line in text.splitlines()]


def write_json_lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def replay(*arguments):
    done = streamboot("replay", *arguments)
    assert done.returncode == 0, done.stderr
    return json_lines(done.stdout)
