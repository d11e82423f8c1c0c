sources += files('runtime.c', 'tls_watch.c')
