# shellcheck shell=dash
# Stands in for a router's shell libraries and programs, and prints each call.
#
#   ash router.sh SCRIPT ACTION    runs an init script, with $CONFIG as its file

say() { echo "$*" | sed 's/ *$//'; }

for name in procd_open_instance procd_close_instance procd_set_param procd_open_data procd_close_data \
	procd_add_reload_trigger procd_send_signal json_add_array json_close_array; do
	eval "$name() { say $name \"\$@\"; }"
done
rbhorst() { ! grep -q mistake "$CONFIG"; }
json_add_object() { printf '{'; }
json_add_string() { printf ' %s=%s' "$1" "$2"; }
json_close_object() { echo ' }'; }

# A UCI file is also a shell script that calls these three.
sections=
config() {
	section=${2:-anonymous$(echo "$sections" | wc -w)}
	sections="$sections $1:$section"
}
option() { eval "uci_${section}_$1=\$2"; }
list() { eval "uci_${section}_$1=\${uci_${section}_$1:+\$uci_${section}_$1 }\$2"; }

# shellcheck source=/dev/null
config_load() { [ "$1" = rbhorst ] && . "$CONFIG"; }
config_get() { eval "$1=\${uci_$2_$3:-\$4}"; }
config_foreach() {
	for each in $sections; do
		[ "${each%:*}" != "$2" ] || "$1" "${each#*:}"
	done
}

start() {
	start_service
	service_triggers
}
reload() { reload_service || echo failed; }
stop() {
	stop_service
	kill -TERM "$(cat "$PID_FILE")"
	service_stopped
}

# shellcheck source=/dev/null
. "$1"
PID_FILE=$CONFIG.pid
"$2"
