sources += files('fd_limit.c', 'main_loop.c', 'ping.c', 'process.c', 'reload.c', 'shutdown.c',
  'signals.c', 'watchdog.c', 'workers.c')

libsystemd = dependency('libsystemd', required: get_option('systemd'))
deps += libsystemd
sources += files(libsystemd.found() ? 'systemd.c' : 'systemd_none.c')
