sources += files('buf.c', 'clock.c', 'comma_list.c', 'hash.c', 'log.c', 'log_sink.c', 'map.c',
  'mem.c', 'utf8.c')
