#!/bin/sh
# Writes format_2.tar.xz: what the release of format 2 (commit dd22f48) left behind, for test_format_2.py.
# usage: write_format_2.sh CHECKOUT PYTHON
set -eu
here=$(cd "$(dirname "$0")" && pwd)
export PYTHONPATH="$1"
python=$2
cd "$(mktemp -d)"
mkdir runs
write() { name=$1; shift; "$python" -m polyconsensus "$@" --out "runs/$name" >/dev/null || [ $? = 1 ]; }

write every-fault simulate --topology ring:8 --method standard --seed 6 --repair --patience 4 --tol 0 --max-rounds 70 \
    --fault link-failure:0.3@2..9 --fault burst:0.2:0.3@5..20 --fault loss:0.2@8..14 --fault 'cut:1-2,4>5@10..25' \
    --fault 'partition:0,1,2|3,4@15..22' --fault crash:6@24..33 --fault pause:3@30..36 --fault slow:2:5ms@3..6 \
    --fault delay:2ms:1ms@4..8 --fault noise:0.01@35..55 --fault quantise:0.001@40..58 --fault reading:1:7@50..60
for method in sdp push-sum admm; do
    write "repaired-$method" simulate --topology rgg:10 --seed 2 --method $method --repair --loss 0.2 --patience 6 \
        --fault crash:3@10..40
done
write by-the-clock run --topology ring:6 --method admm --sync clock --period 20ms --fault delay:0-1:20ms:15ms --tol 1e-4
write sine simulate --topology ring:8 --signal sine:50 --max-rounds 80
printf 'time,0,1,2,3\n1,1,2,3,4\n2,2,,4,5\n3,3,4,5,9\n' > day.csv
write table simulate --topology ring:4 --values day.csv --rounds-per-sample 10
cp "$PYTHONPATH/examples/plugins/flow_updating.py" "$PYTHONPATH/examples/plugins/gossip.py" runs
write flow-updating simulate --topology ring:6 --plugin runs/flow_updating.py --method flow-updating --repair \
    --patience 4 --fault crash:2@5..30
write gossip simulate --topology complete:4 --plugin runs/gossip.py --method gossip --tol 1e-3

# Results that have since been corrected.
printf 'id,value\n0,1e12\n1,20\n2,20\n3,20\n4,20\n5,20\n' > wild.csv
write wild-reading-left simulate --topology ring:6 --values wild.csv --repair --fault crash:0@5
write spike simulate --topology ring:10 --method push-sum --seed 313 --fault burst:0.02:0.1 --signal walk:0.1 \
    --max-rounds 600
write split-while-tracking simulate --topology path:4 --signal sine:50 --fault cut:1-2@5 --max-rounds 100
write overlapping-readings simulate --topology ring:4 --fault reading:1:50@20 --fault reading:1:10@5
printf 'name,bus0,bus1,length\n1,2,3,0.5\n2,3,4,1.5\n3,4,5,2.5\n4,5,1,1.25\n5,2,4,3.5\n6,1,3,0.75\n' > lines.csv
write misread-ends simulate --topology lines.csv --method standard
printf 'time,id,parameter,value\n1,0,temperature,20\n1,1,temperature,22\n2,0,pressure,1000\n3,1,pressure,1002\n' > mixed.csv
write misread-quantities simulate --topology path:2 --values mixed.csv --rounds-per-sample 3

sed -i 's/"host": "[^"]*"/"host": "lab"/g' runs/by-the-clock/events.jsonl
tar -C runs --exclude __pycache__ --owner 0 --group 0 --numeric-owner --sort name -cJf "$here/format_2.tar.xz" .
