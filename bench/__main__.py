"""python -m bench [--quick] [PART ...]"""

import argparse
from importlib import import_module
from pathlib import Path

PARTS = (
    'speed',
    'compare',
    'replay',
    'node',
    'fleet',
    'vehicle',
    'lasting',
    'everyday',
    'hindsight',
)

parser = argparse.ArgumentParser(prog='bench', description='Prints tables, and draws plots.')
parser.add_argument('parts', nargs='*', metavar='PART', help=f'of {", ".join(PARTS)}; default all')
parser.add_argument('--quick', action='store_true', help='small sizes and short runs')
parser.add_argument('--out', type=Path, default=Path('out/bench'), help='folder for the plots')
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f'found {unknown.pop()}, expected some of {", ".join(PARTS)}')
options.out.mkdir(parents=True, exist_ok=True)
for part in options.parts or PARTS:
    print(f'\n## {part}', flush=True)
    import_module(f'bench.{part}').run(options.quick, options.out)
