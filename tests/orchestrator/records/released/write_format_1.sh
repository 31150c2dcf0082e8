#!/bin/sh
# Writes format_1.tar.xz: what the release of format 1 (commit ccc1fdf) left behind, for test_format_1.py.
# usage: write.sh CHECKOUT PYTHON_3.11_WITH_NUMPY_2.2 PYTHON_3.13
set -eu
here=$(cd "$(dirname "$0")" && pwd)
export PYTHONPATH="$1"
old=$2 new=$3 python=$2
cd "$(mktemp -d)"
mkdir runs
write() { name=$1; shift; "$python" -m polyconsensus "$@" --out "runs/$name" >/dev/null || [ $? = 1 ]; }
# Writes a table with a row for each sensor s, and sets the flags that read all its columns.
table() {
    values=$("$old" -c "
rows = [[s, *($3)] for s in range($2)]
names = [f'c{c}' for c in range(1, len(rows[0]))]
open('$1', 'w').writelines(','.join(map(str, row)) + '\n' for row in [['id', *names], *rows])
print('--values $1', *(f'--column {name}' for name in names))")
}

write geometric simulate --topology rgg:12 --seed 3 --link-failure 0.2 --change-prob 0.3 --method two-tap
write erdos-renyi simulate --topology er:12:0.4 --seed 4 --loss 0.1 --method admm
write redrawn simulate --topology rgg:8 --seed 5 --redraw --method standard
write every-fault simulate --topology ring:8 --method standard --seed 6 --tol 0 --max-rounds 60 \
    --fault link-failure:0.3@2..9 --fault burst:0.2:0.3@5..20 --fault loss:0.2@8..14 --fault 'cut:1-2,4>5@10..25' \
    --fault 'partition:0,1,2|3,4@15..22' --fault crash:6@24..33 --fault pause:3@30..36 --fault slow:2:5ms@3..6 \
    --fault delay:2ms:1ms@4..8 --fault noise:0.01@35..55 --fault quantise:0.001@40..58
table vectors.csv 6 "s * s + .5, 7.5 - s, s % 2 + .25"
write vectors simulate --topology ring:6 $values --method push-sum --fault noise:0.1@2..6
write partitioned simulate --topology path:6 --method standard --fault cut:2-3@4
write wrong-mean simulate --topology ring:6 --method standard --loss 0.2
write trials simulate --topology rgg:8 --trials 3
table wide.csv 9 "(s * (c % 7 + 1)) % 11 / 7 + .1 for c in range(1000)"
write many-values simulate --topology ring:9 $values --method standard --tol 0 --max-rounds 8

# Verdicts that have since been corrected.
table scales.csv 20 "s % 2 * 1e6, (s >= 10) * 1e-3"
write hidden-column simulate --topology ring:20 $values --method auto
table equal.csv 10 "[1e9]"
write equal-readings simulate --topology complete:10 $values --method standard --fault noise:0.1@1..5
write slow-links simulate --topology complete:6 --method push-sum --link-failure 0.2 --change-prob 0.01
table offset.csv 12 "[1e9 + s * s / 30]"
write ends-sooner simulate --topology ring:12 $values --method push-sum --link-failure 0.3

write comparison compare --topology rgg:8 --methods standard,sdp --degrees 2,3 --link-failures 0,0.2 --trials 2 --workers 1
rm runs/comparison/*.png runs/comparison/*.svg

table vectors.csv 6 "s * s + .5, 7.5 - s"
"$old" -m polyconsensus run --topology ring:6 $values --method standard --fault slow:0:20ms \
    --out runs/sensor-killed >/dev/null &
until [ "$(cat runs/sensor-killed/trace.csv 2>/dev/null | wc -l)" -gt 6 ]; do sleep 0.05; done
kill -9 "$(grep -o '"pid": [0-9]*' runs/sensor-killed/events.jsonl | sed -n '4s/.* //p')"
wait
sed -i 's/"host": "[^"]*"/"host": "lab"/g' runs/sensor-killed/events.jsonl

cp "$PYTHONPATH/examples/plugins/heavy_ball.py" runs
write plug-in-3.11 simulate --topology rgg:12 --plugin runs/heavy_ball.py --method heavy-ball
python=$new
write plug-in-3.13 simulate --topology rgg:12 --plugin runs/heavy_ball.py --method heavy-ball

tar -C runs --exclude __pycache__ --owner 0 --group 0 --numeric-owner --sort name -cJf "$here/format_1.tar.xz" .
