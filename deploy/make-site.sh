#!/usr/bin/env bash
# Makes a site's certificates, passwords and settings: one folder for each program, which holds all that it needs.
# Run again, it renews the certificates, and keeps the authority, the passwords and the settings.
set -euo pipefail

usage() {
  cat >&2 <<'TEXT'
usage: make-site.sh [--listen ADDRESS] [--port PORT] [--test-system] FOLDER [NAME...]
  NAME           a host name or address by which clients reach the broker; they use the first (default: 127.0.0.1)
  --listen       the address that the broker listens on (default: 127.0.0.1)
  --port         its port (default: 8883)
  --test-system  allow drills, and make a log-in for the simulator; never for a live network
TEXT
  exit 2
}

fail() {
  echo "make-site.sh: $1" >&2
  exit 2
}

listen='' port='' test_system=false
while [[ ${1:-} == -* ]]; do
  case $1 in
    --listen) listen=${2:-} && shift && [[ $listen ]] || usage ;;
    --port) port=${2:-} && shift && [[ $port ]] || usage ;;
    --test-system) test_system=true ;;
    *) usage ;;
  esac
  shift || usage
done
[[ $# -ge 1 ]] || usage
site=$1
names=("${@:2}" 127.0.0.1 localhost)

# Settings that exist are kept, so a flag that differs from them would seem to work, and would not.
if [[ -f $site/broker/mosquitto.conf ]]; then
  read -r _ old_port old_listen < <(grep '^listener ' -- "$site/broker/mosquitto.conf") || true
  [[ ${listen:=$old_listen} == "$old_listen" && ${port:=$old_port} == "$old_port" ]] ||
    fail "--listen and --port are for a new site; edit the listener in $site/broker/mosquitto.conf, and the clients' url"
  if grep -qs '^simulator:' -- "$site/broker/passwords"; then
    test_system=true
  elif $test_system && [[ -f $site/broker/passwords ]]; then
    fail "--test-system is for a new site, and $site was made for a live network"
  fi
fi
listen=${listen:-127.0.0.1} port=${port:-8883}
if ! [[ $port =~ ^[1-9][0-9]{0,4}$ ]] || ((port > 65535)); then fail "not a port: $port"; fi
for name in "$listen" "${names[@]}"; do
  [[ $name =~ ^[A-Za-z0-9:][A-Za-z0-9.:-]*$ ]] || fail "not a host name or an address: $name"
done
for program in openssl mosquitto_passwd; do
  command -v "$program" >/dev/null || fail "$program is not installed"
done

templates=$(cd "$(dirname "$0")" && pwd)/mosquitto
mkdir -p -- "$site"
cd -- "$site"
umask 077

new_key() {
  openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1"
}

# issue FOLDER FILE EXTENSIONS: a key and a certificate, good for two years
issue() {
  local output
  mkdir -p "$1"
  cp authority/ca.crt "$1/"
  [[ -f $1/$2.key ]] || new_key "$1/$2.key"
  output=$(openssl req -new -key "$1/$2.key" -subj "/CN=$1" |
    openssl x509 -req -days 730 -CA authority/ca.crt -CAkey authority/ca.key -set_serial "0x$(openssl rand -hex 16)" \
      -extfile <(printf '%s\n' basicConstraints=critical,CA:FALSE keyUsage=critical,digitalSignature \
        subjectKeyIdentifier=hash authorityKeyIdentifier=keyid "${@:3}") -out "$1/$2.crt" 2>&1) || fail "$output"
}

make_authority() {
  [[ ! -f broker/ca.crt ]] || fail "$site/authority is gone; bring it back, or start in an empty folder"
  mkdir -p authority
  new_key authority/ca.key
  openssl req -new -x509 -days 3650 -key authority/ca.key -subj "/CN=restorer site $(openssl rand -hex 4)" \
    -config <(printf '%s\n' '[req]' distinguished_name=name '[name]') -addext subjectKeyIdentifier=hash \
    -addext basicConstraints=critical,CA:TRUE,pathlen:0 -addext keyUsage=critical,keyCertSign,cRLSign \
    -out authority/ca.crt
}

make_broker() {
  local name kept=()
  if [[ ! -f broker/names || ${#names[@]} -gt 2 ]]; then
    mkdir -p broker
    # The clients' settings still hold an earlier name.
    [[ ! -f broker/names ]] || IFS=, read -r -a kept <broker/names || true
    for name in "${kept[@]#*:}" "${names[@]}"; do
      if [[ $name =~ ^[0-9.]+$ || $name == *:* ]]; then echo "IP:$name"; else echo "DNS:$name"; fi
    done | sort -u | paste -s -d , - >broker/names
  fi
  issue broker broker extendedKeyUsage=serverAuth "subjectAltName=$(<broker/names)"
  [[ -f broker/acl ]] || cp "$templates/acl" broker/
  [[ -f broker/mosquitto.conf ]] ||
    sed "s/^listener .*/listener $port $listen/" "$templates/mosquitto.conf" >broker/mosquitto.conf
}

make_client() {
  local host=${names[0]}
  [[ $host != *:* ]] || host="[$host]"
  issue "$1" client extendedKeyUsage=clientAuth
  [[ -f $1/password ]] || openssl rand -hex 24 >"$1/password"
  [[ ! -f $1/restorer.toml ]] || return 0
  cat >"$1/restorer.toml" <<TOML
[broker]
url = "mqtts://$host:$port"
username = "$1"
password_file = "password"
ca_file = "ca.crt"
cert_file = "client.crt"
key_file = "client.key"
TOML
  [[ $1 != agent ]] || printf '\n[agent]\nmode = "advisory"\ntest_system = %s\n' "$test_system" >>agent/restorer.toml
}

# Passwords go through a file, since a command line can be read by every user. Log-ins added by hand are kept.
register() {
  local hashed
  echo "$1:$(<"$1/password")" >broker/passwords.new
  mosquitto_passwd -U broker/passwords.new
  touch broker/passwords
  hashed=$(grep -v "^$1:" broker/passwords || true; cat broker/passwords.new)
  echo "$hashed" >broker/passwords
  rm broker/passwords.new
}

[[ -f authority/ca.key ]] || make_authority
make_broker
roles=(agent console field)
if $test_system; then roles+=(simulator); fi
for role in "${roles[@]}"; do
  make_client "$role"
  register "$role"
done
echo "$site: made broker ${roles[*]}. Keep $site/authority away from the running system."
if $test_system; then echo "This is a TEST SYSTEM: one log-in may both report and approve. Never use it for a live network."; fi
