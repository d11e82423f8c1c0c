sources += files('auth_query_plan.c', 'backend.c', 'backend_cancel.c', 'cancel_send.c',
  'connector.c', 'dial.c', 'host_fitness.c', 'host_order.c', 'host_states.c', 'libpq_connect.c',
  'libpq_connection.c', 'role_checks.c', 'server_parameters.c')
