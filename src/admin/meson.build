sources += files('actions.c', 'census.c', 'command.c', 'command_table.c', 'console.c', 'control.c',
  'daemon.c', 'descriptors.c', 'dialogue.c', 'http.c', 'job.c', 'metrics.c', 'ping.c', 'portals.c',
  'rows.c', 'show_activity.c', 'show_connections.c', 'show_setup.c', 'stats.c', 'watchdog.c')

libsystemd = dependency('libsystemd', required: get_option('systemd'))
deps += libsystemd
sources += files(libsystemd.found() ? 'systemd.c' : 'systemd_none.c')
