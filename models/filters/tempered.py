def tempered_filter(*args): raise NotImplementedError
