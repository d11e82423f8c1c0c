sources += files('extended.c', 'query.c', 'replies.c', 'reply_effects.c', 'requests.c')
