# shellcheck shell=bash
# For a script that is a list of steps. It times each one, goes on past a failure, and ends with a table of them all.

steps_table=()
steps_failed=0

# step NAME COMMAND...: runs a program or a function, which stops at its first error.
step() {
  local name=$1 began=$SECONDS code line
  printf '\n== %s\n' "$name"
  # As the condition of an `if`, a function would run with -e off.
  set +e
  (
    set -e
    "${@:2}"
  )
  code=$?
  set -e
  line="$(minutes $((SECONDS - began)))  $name"
  [ $code = 0 ] || { line+=": FAILED with $code" && steps_failed=1; }
  steps_table+=("$line")
  echo "== $line"
}

# A step without which the later ones make no sense.
needed_step() {
  step "$@"
  [[ ${steps_table[-1]} != *FAILED* ]] || finish || exit
}

minutes() {
  printf '%3d:%02d' $(($1 / 60)) $(($1 % 60))
}

# Prints the table, and fails if a step did.
finish() {
  printf '%s\n' '' "${steps_table[@]}" "$(minutes $SECONDS)  in all"
  return $steps_failed
}
