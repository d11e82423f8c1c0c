sources += files('attach.c', 'chores.c', 'extended.c', 'query.c', 'replies.c', 'reply_effects.c',
  'requests.c')
