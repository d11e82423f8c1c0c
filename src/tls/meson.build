sources += files('tls.c', 'tls_policy.c', 'tls_stream.c')
