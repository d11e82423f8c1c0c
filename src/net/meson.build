sources += files('address.c', 'conn.c', 'conn_batch.c', 'conn_input.c', 'conn_tls.c', 'dns.c',
  'dns_query.c', 'linger.c', 'listen_socket.c', 'listener.c', 'network.c', 'proxy_header.c',
  'socket.c')
