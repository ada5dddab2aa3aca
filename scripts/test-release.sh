#!/usr/bin/env bash
# The release tier: `npm run test:release`, or `npm run test:release -- PART...` for some of it.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/steps.sh
. scripts/steps.sh

# Each line is a part's name and its command.
PARTS=(
  'arm-addon      npx vitest run --project release test/boards'
  'arm-clients    npx vitest run --project release test/clients'
  'sanitize       scripts/check-addon.sh sanitize'
  'sanitize-guest scripts/check-addon.sh sanitize-guest'
  'drivers        node test/guest/drivers.js'
  'old-kernel     node test/guest/old-kernel.js'
  'versions       scripts/check-addon.sh versions'
  'soak           npm run soak'
  'bench          npm run bench -- --rounds 1 --frames 30'
)

names=" ${PARTS[*]%% *} "
for wanted; do
  [[ $names == *" $wanted "* ]] || { echo "There is no part \"$wanted\". The parts are:$names" >&2 && exit 2; }
done
for part in "${PARTS[@]}"; do
  read -r -a words <<<"$part"
  if [[ $# = 0 || " $* " == *" ${words[0]} "* ]]; then step "${words[@]}"; fi
done
finish
