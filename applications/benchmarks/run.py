"""Run every benchmark of this folder, each in a fresh process. They need an idle machine."""

import ast
import json
import subprocess
import sys
from pathlib import Path

from oed.report import Page

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from study import Study  # noqa: E402

BENCHMARKS = {path.stem: path for path in sorted(HERE.glob("[!_]*.py")) if path.stem != "run"}
CALL = (
    "import json, runpy, sys;"
    "print(json.dumps(runpy.run_path(sys.argv[1])['run'](sys.argv[2] == 'True')))"
)


def main() -> None:
    def add_arguments(parser) -> None:
        parser.add_argument("--only", nargs="+", choices=list(BENCHMARKS), help="run just these")

    study = Study.from_command_line(__doc__, add_arguments)
    results, failed = {}, []
    page = Page("Benchmarks", "Each ratio compares times that were taken in the same run.")
    for name in study.args.only or BENCHMARKS:
        command = [sys.executable, "-c", CALL, str(BENCHMARKS[name]), str(study.quick)]
        finished = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        if finished.returncode:
            failed.append(name)
            continue
        results[name] = json.loads(finished.stdout.splitlines()[-1])
        for key, value in results[name].items():
            print(f"{name:<16} {key:<44} {value:.4g}", flush=True)
        method = ast.get_docstring(ast.parse(BENCHMARKS[name].read_text())) or ""
        page.section(name.replace("_", " ").capitalize())
        page.table(["Figure", "Value"], results[name].items())
        page.listing("Method", method)
    page.warnings(f"The benchmark '{name}' failed." for name in failed)
    study.finish(page, results | {"failed": failed})
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
