sources += files('census.c', 'stats.c')
