"""Runs one batch on the lanes, and learns how long things take. Start at ``runner``.

======================  ==============================================================
in and out              ``job``, ``report``
what runs next, no I/O  ``batch``, over ``agenda``, ``track`` and ``progress``
plans                   ``planner``, ``cascade``
real or virtual time    ``drivers``
the Pi's lane           ``local``, ``pictures``; both kinds build on ``lane``
a server's lane         ``remote``, ``health``, ``shrinking``, ``client``, ``connection``
how long things take    ``profiling``, ``timing``, ``advice``
======================  ==============================================================
"""
