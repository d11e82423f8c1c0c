sources += files('metrics.c', 'server.c')
