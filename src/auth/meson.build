sources += files('backend_auth.c', 'client_auth.c', 'crypto.c', 'derivation.c', 'derivation_job.c',
  'request.c', 'scram.c', 'scram_client.c', 'scram_server.c', 'secret.c', 'secret_check.c',
  'userlist.c')

libidn = dependency('libidn', required: get_option('saslprep'))
deps += libidn
sources += files(libidn.found() ? 'saslprep.c' : 'saslprep_none.c')
