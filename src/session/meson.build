sources += files('client_message.c', 'defaults.c', 'journal.c', 'last_ddl.c', 'message_queue.c',
  'no_backend.c', 'session.c', 'settings.c', 'statement.c', 'statement_names.c', 'transaction.c',
  'transaction_facts.c')
