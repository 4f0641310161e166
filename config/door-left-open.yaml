# A Home Assistant automation that sends "door left open" to your phone, with its picture.
#
# It goes with garage-door.toml, whose topic and alert give the entities their ids. Add it to
# automations.yaml, and put your own phone in the place of mobile_app_my_phone.
# docs/home-assistant.md explains it.

- id: amr2_door_left_open
  alias: Door left open
  mode: queued
  trigger:
    # The alert's event entity also gets what happened while Home Assistant was restarting.
    - platform: state
      entity_id: event.amr2_garage_door_left_open_event
      # When amr2 comes back, the entity shows its last event again. That must not notify you.
      not_from: unavailable
      not_to: [unavailable, unknown]
  condition:
    - "{{ trigger.to_state.attributes.event_type == 'on' }}"
  action:
    - service: notify.mobile_app_my_phone
      data:
        title: Door left open
        message: >-
          The garage door was opened at
          {{ trigger.to_state.attributes.since | as_timestamp | timestamp_custom('%H:%M') }}.
        data:
          image: >-
            {{ '/api/image_proxy/image.amr2_garage_door_left_open_picture'
               if trigger.to_state.attributes.has_picture }}
