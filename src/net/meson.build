sources += files('address.c', 'conn.c', 'conn_batch.c', 'conn_input.c', 'conn_tls.c', 'cpus.c',
  'dns.c', 'dns_query.c', 'linger.c', 'listen_socket.c', 'listener.c', 'network.c', 'proxy_header.c',
  'offload.c', 'socket.c', 'timer.c', 'tls.c', 'tls_policy.c',
  'tls_stream.c', 'worker.c')

liburing = dependency('liburing', version: '>= 2.2', required: get_option('io_uring'))
deps += liburing
sources += files(liburing.found() ? 'ring.c' : 'ring_none.c')
