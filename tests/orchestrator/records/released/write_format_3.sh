#!/bin/sh
# Writes format_3.tar.xz: what the release of format 3 (commit c8b6bca) left behind, for test_format_3.py.
# usage: write_format_3.sh CHECKOUT PYTHON, where that Python has the checkout installed
set -eu
here=$(cd "$(dirname "$0")" && pwd)
checkout=$1
python=$2
cd "$(mktemp -d)"
mkdir runs
write() { name=$1; shift; "$python" -m polyconsensus "$@" --out "runs/$name" >/dev/null || [ $? = 1 ]; }

write every-fault simulate --topology ring:8 --method standard --seed 6 --repair --patience 4 --tol 0 --max-rounds 70 \
    --fault link-failure:0.3@2..9 --fault burst:0.2:0.3@5..20 --fault loss:0.2@8..14 --fault 'cut:1-2,4>5@10..25' \
    --fault crash:6@24..33 --fault pause:3@30..36 --fault noise:0.01@35..55 --fault reading:1:7@50..60 \
    --fault lie:2:+5@40..44
write restarted simulate --topology rgg:10 --seed 2 --method sdp --fault crash:3@10 --tol 1e-6
write adaptive simulate --topology ring:4 --method adaptive --fault crash:1@10
write liar simulate --topology complete:5 --method w-msr --fault lie:2:500 --tol 1e-4
write repeating-lie simulate --topology ring:4 --method push-sum --fault lie:3:0@5..6/5000 --max-rounds 300
write moving simulate --topology rgg:8 --move waypoint:0.05 --method push-sum --tol 1e-3
write split simulate --topology path:4 --method standard --fault cut:1-2@5
printf 'time,0,1,2,3\n1,1,2,3,4\n2,2,,4,5\n3,3,4,5,9\n' > day.csv
write table simulate --topology ring:4 --values day.csv --rounds-per-sample 10
write trials simulate --topology ring:5 --method standard --link-failure 0.2 --tol 1e-3 --trials 3
write by-the-clock run --topology ring:6 --method admm --sync clock --period 20ms --fault delay:0-1:20ms:15ms --tol 1e-4

cp "$checkout/examples/plugins/heavy_ball.py" "$checkout/examples/plugins/flow_updating.py" runs
write flow-updating run --topology ring:4 --plugin runs/flow_updating.py --method flow-updating --sync clock \
    --period 20ms --tol 1e-3
# This one touches the tolerance in round 1, and would have diverged from there.
write touched simulate --topology complete:8 --plugin runs/heavy_ball.py --method heavy-ball --rule-option momentum=1.5
write comparison compare --topology ring:6 --plugin runs/heavy_ball.py --methods standard,heavy-ball --trials 2 --tol 1e-3

sed -i 's/"host": "[^"]*"/"host": "lab"/g' runs/by-the-clock/events.jsonl runs/flow-updating/events.jsonl
tar -C runs --exclude __pycache__ --exclude '*.png' --exclude '*.pdf' --exclude '*.html' \
    --owner 0 --group 0 --numeric-owner --sort name -cJf "$here/format_3.tar.xz" .
