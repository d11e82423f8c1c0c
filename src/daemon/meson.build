sources += files('control.c', 'descriptors.c', 'ping.c', 'process.c', 'watchdog.c', 'workers.c')

libsystemd = dependency('libsystemd', required: get_option('systemd'))
deps += libsystemd
sources += files(libsystemd.found() ? 'systemd.c' : 'systemd_none.c')
