sources += files('buf.c', 'clock.c', 'hash.c', 'log.c', 'map.c', 'mem.c')
