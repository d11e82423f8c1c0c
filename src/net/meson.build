sources += files('address.c', 'conn.c', 'cpus.c', 'dns.c', 'dns_query.c', 'linger.c',
  'listen_socket.c', 'listener.c', 'offload.c', 'socket.c', 'timer.c', 'worker.c')
